//! An entity that records its life, a cluster of such, and servers and proxies for the tests.

mod entity;
#[path = "../../postgres/harness/guard.rs"]
mod guard;
mod nats;
#[path = "../../postgres/harness/cluster.rs"]
mod postgres;
mod proxy;
mod world;

pub(crate) use self::entity::{Journal, Tally, TallyRef};
pub(crate) use self::guard::Guard;
pub(crate) use self::nats::NatsServer;
pub(crate) use self::postgres::Cluster as Postgres;
pub(crate) use self::proxy::{Edits, Proxy};
pub(crate) use self::world::{Transport, World, failure, in_real_time, paused};
