//! The background tasks of one built cluster. They share a [`node`].
//!
//! | task | does | woken by |
//! | --- | --- | --- |
//! | [`receiver`] | reads packets, and owns the host with its entities | packets, local calls, views, entities, its timers |
//! | [`sender`] | sends packets, and fails unsent calls at their deadlines | the router |
//! | [`membership`] | [`join`]s, renews the lease, runs the [`placer`], and leaves | its timers, `start`, `shutdown` |
//! | [`placer`], within membership | reads the view, and claims and gives up shards | hints, the router, the host, its timer |
//!
//! They are plain tasks and not workers, so that they go on while the hive shuts down.
//!
//! It may use all of `cluster` but `client` and `status`.

mod join;
mod membership;
mod node;
mod placer;
mod receiver;
mod sender;
#[cfg(feature = "testing")]
mod test_support;

pub(crate) use join::open;
pub(crate) use node::Node;
#[cfg(feature = "testing")]
pub(crate) use test_support::are_settled;
