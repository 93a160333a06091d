//! The entities that live in this process.
//!
//! One task owns the [`table`] of shards, and gives each call to the [`slot`] of its entity. A slot
//! starts an actor of a registered [`kind`], whose jobs can reach their [`context`]. A [`request`]
//! decodes a call into a job, a [`ticket`] follows that job, and [`answers`] sends its result back.
//! [`moves`] gives shards up, and [`idle`] stops the entities that are not needed.
//!
//! A durable entity is [`load`]ed at its start, from the [`stored`] JSON that the
//! [`loader`] reads. Its [`durable_state`]
//! gathers what its jobs change, for the [`committer`] to write. The [`deliverer`] brings it its
//! reminders and durable tells.
//!
//! It may use `router`, `store`, `metrics` and `model`.

mod answers;
mod committer;
mod context;
mod deliverer;
mod durable_state;
mod idle;
mod kind;
mod load;
mod loader;
mod moves;
mod request;
mod shard;
mod slot;
mod stored;
mod table;
mod ticket;

pub(crate) use answers::Event;
pub(crate) use context::{Awaiting, EntityContext};
pub(crate) use durable_state::Effect;
pub(crate) use kind::{Kind, Registered};
pub use load::{Storable, Storage};
pub use request::RemoteJob;
pub use stored::{Stored, StoredState};
pub(crate) use table::{Ended, Host, Surroundings};
