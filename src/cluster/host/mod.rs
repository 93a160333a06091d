//! The entities that live in this process.
//!
//! One task owns the [`table`] of shards, and gives each call to the [`slot`] of its entity. A slot
//! starts an actor of a registered [`kind`], whose jobs can reach their [`context`]. A [`request`]
//! decodes a call into a job, and a [`ticket`] follows that job and answers. [`moves`] gives shards
//! up, and [`idle`] stops the entities that are not needed.
//!
//! It may use `router`, `metrics` and `model`.

mod context;
mod idle;
mod kind;
mod moves;
mod request;
mod shard;
mod slot;
mod table;
mod ticket;

pub(crate) use context::{Awaiting, EntityContext, Event, Shared};
pub(crate) use kind::{Kind, Registered};
pub use request::RemoteJob;
pub(crate) use table::{Ended, Host};
