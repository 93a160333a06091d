//! Actors and what surrounds them. Each part is a thin layer over the one worker loop.
//!
//! [`traits`] gives a state hooks and a handle type, and [`message`] lets senders forget that
//! type. [`timer`] and [`feed`] send from a task of their own, an [`scoped_task`]. [`supervisor`],
//! [`registry`], [`pool`] and [`topic`] look after several actors.

mod feed;
mod macros;
mod message;
mod pool;
mod race;
mod registry;
mod scoped_task;
#[cfg(feature = "tower")]
mod service;
mod supervisor;
mod timer;
mod topic;
mod traits;

pub use feed::Feed;
pub use macros::{Actor, Message, jobs};
pub use message::{Handler, Message, Recipient};
pub use pool::{Pool, PoolMember};
pub use registry::{KeyTaken, Registry};
pub use supervisor::{ChildSpec, Strategy, Supervisor, SupervisorBuilder};
pub use timer::Timer;
pub use topic::{Topic, TopicStream};
pub use traits::{Actor, Handle, Host, OnTask, OnThread};
