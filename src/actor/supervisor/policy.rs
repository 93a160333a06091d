//! The settings of a supervisor and of each child.

use std::borrow::Cow;
use std::time::Duration;

use crate::backoff;
use crate::worker::{Exit, Worker, WorkerBuilder};

/// The default of [`ChildSpec::stop_timeout`].
pub(super) const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// Which children restart when one fails. Where several do, they stop newest first and start oldest
/// first, each after the start hook of the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// Only that one.
    #[default]
    OneForOne,
    /// All of them.
    OneForAll,
    /// That one, and those that were added after it.
    RestForOne,
}

/// The settings of a supervisor. Made by [`Supervisor::builder`](super::Supervisor::builder).
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it spawns a supervisor"]
pub struct SupervisorBuilder {
    pub(super) settings: WorkerBuilder,
    pub(super) policy: Policy,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub(super) strategy: Strategy,
    pub(super) max_restarts: usize,
    pub(super) window: Duration,
    pub(super) stops_together: bool,
    first_delay: Duration,
    longest_delay: Duration,
    jitter: f64,
}

impl SupervisorBuilder {
    pub(super) fn new() -> Self {
        Self {
            settings: Worker::builder().name("supervisor").capacity(usize::MAX),
            policy: Policy {
                strategy: Strategy::default(),
                max_restarts: 10,
                window: Duration::from_secs(10),
                stops_together: false,
                first_delay: Duration::ZERO,
                longest_delay: Duration::ZERO,
                jitter: 0.0,
            },
        }
    }

    /// Names the supervisor. The default is `supervisor`.
    pub fn name(mut self, name: impl Into<Cow<'static, str>>) -> Self {
        self.settings = self.settings.name(name);
        self
    }

    /// Which children restart when one fails.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.policy.strategy = strategy;
        self
    }

    /// Gives up at the failure that would be more than `count` within `window`, over all children.
    /// The default is 10 within 10 seconds.
    pub fn max_restarts(mut self, count: usize, window: Duration) -> Self {
        (self.policy.max_restarts, self.policy.window) = (count, window);
        self
    }

    /// Waits `first` before a child's restart, and twice as long after each further failure, up to
    /// `longest`. A child that stays up for longer than both `longest` and the window of
    /// [`max_restarts`](Self::max_restarts) starts from `first` again. The default is no wait.
    ///
    /// # Panics
    ///
    /// If `first` is longer than `longest`.
    #[track_caller]
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        assert!(
            first <= longest,
            "the first backoff, {first:?}, is longer than the longest, {longest:?}"
        );
        (self.policy.first_delay, self.policy.longest_delay) = (first, longest);
        self
    }

    /// Shortens each backoff by a random part of it, up to `fraction`, so that children which
    /// failed together do not restart together. The default is 0.
    ///
    /// # Panics
    ///
    /// If `fraction` is not from 0 to 1.
    #[track_caller]
    pub fn jitter(mut self, fraction: f64) -> Self {
        backoff::assert_is_jitter(fraction);
        self.policy.jitter = fraction;
        self
    }

    /// When the supervisor ends, it stops all its children at once, and so takes only as long as
    /// the slowest. By default they stop one by one, the newest first.
    ///
    /// It is for children that do not need each other, since a stop hook's call to a sibling is
    /// refused. Each child keeps its own [`stop_timeout`](ChildSpec::stop_timeout). Children that
    /// are stopped for a restart still go one by one.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let sessions = workhive::Supervisor::builder().stop_together().spawn();
    /// # }
    /// ```
    pub fn stop_together(mut self) -> Self {
        self.policy.stops_together = true;
        self
    }
}

impl Policy {
    /// The backoff before a restart, after `failures` failures in a row.
    pub(super) fn delay(&self, failures: u32) -> Duration {
        backoff::jittered(
            backoff::doubled(self.first_delay, failures).min(self.longest_delay),
            self.jitter,
        )
    }

    /// How long a child must stay up for its earlier failures to be forgotten.
    pub(super) fn reset_after(&self) -> Duration {
        self.longest_delay.max(self.window)
    }
}

/// The terms on which an actor is supervised. No child restarts after it was terminated, or after
/// its last handle was dropped and its jobs have run.
#[derive(Clone, Debug)]
#[must_use = "pass it to `Supervisor::supervise_as`"]
pub struct ChildSpec {
    pub(super) kind: RestartKind,
    pub(super) stop_timeout: Duration,
    pub(super) settings: WorkerBuilder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RestartKind {
    Permanent,
    Transient,
    Temporary,
}

impl ChildSpec {
    /// Restarts after a failure, and after it [quits](crate::Actor::quit), which counts as one
    /// toward the limit and the backoff.
    pub fn permanent() -> Self {
        Self::new(RestartKind::Permanent)
    }

    /// Restarts after a failure, but not after it quits.
    pub fn transient() -> Self {
        Self::new(RestartKind::Transient)
    }

    /// Never restarts, and its failure restarts no other. When a sibling's failure would restart
    /// it, it drains and stops.
    pub fn temporary() -> Self {
        Self::new(RestartKind::Temporary)
    }

    fn new(kind: RestartKind) -> Self {
        Self { kind, stop_timeout: STOP_TIMEOUT, settings: Worker::builder() }
    }

    /// How long the supervisor waits for it to stop before cutting it off. The default is 10
    /// seconds.
    pub fn stop_timeout(mut self, timeout: Duration) -> Self {
        self.stop_timeout = timeout;
        self
    }

    /// Settings in place of the actor's own, such as a name for this one.
    pub fn settings(mut self, settings: WorkerBuilder) -> Self {
        self.settings = settings;
        self
    }
}

impl RestartKind {
    pub(super) fn restarts_after(self, exit: &Exit) -> bool {
        match exit {
            Exit::Panicked(_) | Exit::Failed(_) | Exit::Restarting => self != Self::Temporary,
            Exit::Quit => self == Self::Permanent,
            _ => false,
        }
    }
}
