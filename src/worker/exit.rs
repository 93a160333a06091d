//! How a worker is told to end, what it does after a panic, and how it ended.

use std::fmt;

use crate::error::Error;

/// What [`Worker::terminate`](crate::Worker::terminate) does with the jobs that are left. Either
/// way the worker refuses new ones at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Terminate {
    /// Runs the queued jobs, and any forwarded outputs that hold a place, then stops.
    Drain,
    /// Fails the queued jobs and drops a running async job at its next await. A running sync job
    /// cannot be interrupted. The stop hook still runs, unless a second `Now` cuts it off.
    Now,
}

/// What a worker does after one of its jobs has panicked. That job's reply fails in any case, and
/// the panic goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnPanic {
    /// Stop, and fail the queued jobs. This is the default, since the state may be half changed.
    Stop,
    /// Go on with the same state. This is the default where the state is zero-sized.
    Resume,
    /// Drop the state, build a new one and run the queued jobs on that. It needs a factory.
    Restart,
}

/// How a worker, or one state of a worker that restarts, came to an end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Exit {
    /// It ran all its jobs, after [`Terminate::Drain`] or the loss of its last handle.
    Drained,
    /// It was stopped by [`Terminate::Now`].
    Terminated,
    /// It stopped itself.
    Quit,
    /// Its supervisor is replacing the state, because of another worker's failure.
    Restarting,
    /// A job, a hook, the factory or the state's destructor panicked.
    Panicked(Error),
    /// A hook returned an error, the actor called [`quit_with`](crate::Actor::quit_with), or a
    /// supervisor gave up. The cause is this error's [`source`](std::error::Error::source).
    Failed(Error),
    /// Its runtime shut down under it.
    RuntimeShutDown,
    /// It has not ended. The job that asked was itself in the way, so it would have waited forever.
    Deadlock(Error),
}

impl Exit {
    /// The error behind an end that nobody asked for.
    pub fn error(&self) -> Option<&Error> {
        match self {
            Self::Panicked(error) | Self::Failed(error) | Self::Deadlock(error) => Some(error),
            _ => None,
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Drained => "it was drained",
            Self::Terminated => "it was terminated",
            Self::Quit => "it stopped itself",
            Self::Restarting => "its supervisor is restarting it",
            Self::RuntimeShutDown => "its runtime shut down",
            Self::Panicked(error) | Self::Failed(error) | Self::Deadlock(error) => error.message(),
        })
    }
}
