//! The handle that applications and the scheduler hold.

use std::fmt;
use std::sync::{Arc, LazyLock};

use super::publisher::{Publisher, Source};
use super::{Status, StatusStream};

/// A source of the network's [`Status`].
///
/// Clones are cheap, and share their streams and their override. No method needs a runtime, and one
/// instance can serve several.
///
/// The system is watched only while a [`StatusStream`] exists and no override is set. That happens
/// on plain threads, with no tokio timer or blocking task, so it neither holds nor advances a
/// paused clock.
///
/// # Examples
///
/// Code that takes a `Reachability` can be given a [`manual`](Self::manual) one in its tests:
///
/// ```
/// use workhive::reachability::{Reachability, Status, Transport};
///
/// async fn until_online(network: Reachability) {
///     let mut statuses = network.watch();
///     while !statuses.recv().await.is_reachable() {}
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let network = Reachability::manual(Status::unreachable());
/// let waiting = tokio::spawn(until_online(network.clone()));
///
/// network.set_override(Some(Status::reachable(Transport::Wifi)));
/// waiting.await.unwrap();
/// # }
/// ```
#[derive(Clone)]
pub struct Reachability {
    publisher: Arc<Publisher>,
}

impl Reachability {
    /// Returns the instance that the whole process shares, which follows the system.
    ///
    /// An override on it is seen by all of its users, tests that run in parallel included.
    pub fn shared() -> Self {
        static SHARED: LazyLock<Reachability> = LazyLock::new(Reachability::system);
        SHARED.clone()
    }

    /// Creates an instance that follows the system, with streams and an override of its own.
    pub fn system() -> Self {
        Self { publisher: Publisher::new(Source::System) }
    }

    /// Creates an instance that never looks at the system.
    ///
    /// It reports `status` whenever no [override](Self::set_override) is set.
    pub fn manual(status: Status) -> Self {
        Self { publisher: Publisher::new(Source::Fixed(status)) }
    }

    /// Returns the present status.
    ///
    /// While a stream exists, this is the status last sent to it. Otherwise the system's tables are
    /// read on the calling thread, which waits for the kernel but never for the network.
    ///
    /// Where the tables cannot be read, as in some sandboxes, a warning is logged and the network
    /// counts as reachable over [`Transport::Other`](super::Transport::Other), so that nothing
    /// waits for a change that could never be seen.
    pub fn status(&self) -> Status {
        self.publisher.status()
    }

    /// Returns a stream that gives the present status first, and then each change.
    ///
    /// The first stream reads the system as [`status`](Self::status) does, and starts watching it.
    /// Dropping the last one stops that.
    pub fn watch(&self) -> StatusStream {
        StatusStream::new(self.publisher.clone())
    }

    /// Reports `status` in place of this instance's source, or returns to the source if it is
    /// `None`.
    ///
    /// Streams are told if that changes the status.
    ///
    /// # Examples
    ///
    /// ```
    /// use workhive::reachability::{Reachability, Status, Transport};
    ///
    /// let network = Reachability::manual(Status::reachable(Transport::Ethernet));
    ///
    /// network.set_override(Some(Status::unreachable()));
    /// assert!(!network.status().is_reachable());
    ///
    /// network.set_override(None);
    /// assert!(network.status().is_reachable());
    /// ```
    pub fn set_override(&self, status: Option<Status>) {
        self.publisher.set_override(status);
    }
}

impl fmt::Debug for Reachability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reachability")
            .field("source", &self.publisher.source)
            .finish_non_exhaustive()
    }
}
