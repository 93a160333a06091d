//! Actors and what surrounds them. Each part is a thin layer over the one worker loop.
//!
//! [`definition`] gives a state hooks and a handle type, and [`message`] lets senders forget that
//! type. [`timer`] and [`feed`] send from a task of their own, an [`errand`]. [`supervisor`],
//! [`registry`], [`pool`] and [`topic`] look after several actors.

mod definition;
mod errand;
mod feed;
mod macros;
mod message;
mod pool;
mod race;
mod registry;
#[cfg(feature = "tower")]
mod service;
mod supervisor;
mod timer;
mod topic;

pub use definition::{Actor, Handle, Host, OnTask, OnThread};
pub use feed::Feed;
pub use macros::{Actor, Message, jobs};
pub use message::{Handler, Message, Recipient};
pub use pool::{Pool, PoolMember};
pub use registry::{KeyTaken, Registry};
pub use supervisor::{ChildSpec, Strategy, Supervisor, SupervisorBuilder};
pub use timer::Timer;
pub use topic::{Topic, TopicStream};
