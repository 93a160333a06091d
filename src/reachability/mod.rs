//! Whether this machine has a way out to the network, and over what.
//!
//! A [`Reachability`] gives the [`Status`] at once, or as a [`StatusStream`] of changes. It goes by
//! the system's interfaces and routes and sends no packets, so "reachable" means that a connection
//! is worth trying, not that any given host will answer.
//!
//! # Examples
//!
//! ```
//! use workhive::reachability::{Cost, Reachability};
//!
//! let status = Reachability::shared().status();
//! if status.is_reachable() && status.cost() != Cost::Metered {
//!     println!("a good time to upload, over {:?}", status.transport());
//! }
//! ```

// `handle`, `stream` and `status` are the public types. The first two share a `publisher`, which
// gets statuses from the `system` or an override. This module uses nothing else of the crate.
mod handle;
mod publisher;
mod status;
mod stream;
mod system;

pub use handle::Reachability;
pub use status::{Cost, Status, Transport};
pub use stream::StatusStream;
