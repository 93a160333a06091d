//! Actors and what surrounds them. Each part is a thin layer over the one worker loop.
//!
//! [`traits`] gives a state its hooks and handle type, and [`macros`] derive those. [`message`]
//! and [`mod@interface`] let senders forget the state's type. [`timer`] and [`feed`] send from a
//! [`scoped_task`], timers in their [`timer_order`]. [`supervisor`], [`registry`], [`pool`] and
//! [`topic`] manage several actors.
//!
//! This module may use what `worker` exports, and the layers below that. It never touches a mailbox
//! directly.

mod feed;
pub(crate) mod interface;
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
mod timer_order;
mod topic;
mod traits;

pub use feed::{Feed, FeedBuilder};
pub use interface::interface;
pub use macros::{Actor, Message, jobs};
pub use message::{Handler, Message, Recipient};
pub use pool::{Pool, PoolMember};
pub use registry::{KeyTaken, Registry};
pub use supervisor::{ChildSpec, Strategy, Supervisor, SupervisorBuilder};
pub use timer::Timer;
pub use topic::{Topic, TopicStream};
#[cfg(feature = "cluster")]
pub(crate) use traits::HostImpl;
pub use traits::{Actor, Handle, Host, OnTask, OnThread};
