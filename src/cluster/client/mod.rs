//! What users hold and implement: the [`handle`] `Cluster` and its [`builder`], the [`entity`]
//! and [`durable`] traits, a [`call`] and the futures of [`sending`] it, and the [`waiters`] that get its result.
//!
//! It may use all of `cluster`.

mod builder;
mod call;
mod durable;
mod entity;
mod handle;
mod sending;
mod waiters;

pub use builder::ClusterBuilder;
pub use call::EntityCall;
pub use durable::Durable;
pub use entity::{Addresses, Entity, EntityRef, RemoteJobs};
pub use handle::Cluster;
pub use sending::{EntityAsk, EntityTell};
