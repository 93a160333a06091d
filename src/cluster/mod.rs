//! Entities: actors that are called by key, on whichever process owns that key now.
//!
//! ```
//! use workhive::Actor;
//! use workhive::cluster::Cluster;
//! use workhive::scheduler::Scheduler;
//!
//! #[derive(Actor, Default)]
//! #[actor(entity = "counter")]
//! struct Counter {
//!     total: u64,
//! }
//!
//! #[workhive::jobs(remote)]
//! impl Counter {
//!     pub fn add(&mut self, n: u64) -> u64 {
//!         self.total += n;
//!         self.total
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::BoxError> {
//! let scheduler = Scheduler::in_memory().await?; // or `Scheduler::open("postgres://…")`
//! let cluster = Cluster::builder().build(&scheduler).await?; // with `.nats("nats://…")`
//! cluster.register(|_key| Counter::default())?;
//! cluster.start().await?;
//!
//! assert_eq!(cluster.entity::<Counter>("visits").add(5).await?, 5);
//! # Ok(()) }
//! ```
//!
//! An entity starts at its first call and stops when it is idle. Core NATS carries the calls, and the
//! scheduler's store decides who owns what. A call runs at most once, and one sender's calls to one
//! entity keep their order. A [`Durable`] entity also has its state stored, in one commit with the work
//! that its jobs schedule.

// Each module may use only those after it in this list: `client`, `stored_entities`, `status`, `runner`, `host`,
// `router`, `store`, `transport`, `metrics`, `model`. Each one's header says what lives there.
mod client;
mod host;
mod metrics;
mod model;
mod router;
mod runner;
mod status;
mod store;
mod stored_entities;
mod transport;

pub use client::{
    Addresses, Cluster, ClusterBuilder, Durable, Entity, EntityAsk, EntityCall, EntityRef,
    EntityTell, RemoteJobs,
};
pub use host::StoredState;
#[doc(hidden)]
pub use host::{
    RemoteJob as __RemoteJob, Storable as __Storable, Storage as __Storage, Stored as __Stored,
};
#[doc(hidden)]
pub use model::codec::Encoder as __Input;
pub use model::codec::RemoteValue;
pub use model::error::{ClusterError, ClusterErrorKind};
#[cfg(feature = "testing")]
pub(crate) use runner::are_settled;
pub use status::{ClusterStatus, KindStatus, MemberStatus, ShardMove};
pub use stored_entities::{EntityDetails, PendingCall, StoredEntity};
#[cfg(feature = "nats")]
pub use transport::nats::Nats;
