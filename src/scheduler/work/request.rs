//! A request for one piece of work, once or periodically.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::time::{Duration, SystemTime};

use serde::de::IgnoredAny;

use super::traits::Work;
use crate::scheduler::model::codec::encode;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{
    Backoff, Constraints, Debounce, Merger, OutOfQuota, Plan, PlannedWork, Recurrence, Span, Spec,
    Time, UniquePolicy,
};

/// What new work does about work that has the same unique name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// If any of it is unfinished, that stays and the new work is not stored.
    ///
    /// Ephemeral work counts until its process's lease has run out, so a quick restart would keep
    /// work that nobody can run. Ephemeral work that is scheduled at each start wants `Replace`.
    Keep,
    /// What is unfinished of it is cancelled.
    Replace,
    /// The new work runs after it, with its output. If it failed or was cancelled, so is the new
    /// work.
    Append,
    /// As `Append`, but after a failure or cancellation, as `Replace`.
    AppendOrReplace,
}

/// What new periodic work does about unfinished work that has the same unique name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExistingPeriodic {
    /// That stays, and the new work is not stored. For ephemeral work, see [`Existing::Keep`].
    Keep,
    /// That is cancelled, and the schedule begins anew.
    Replace,
    /// That takes the new payload and settings, and keeps its id and timing. A run under way goes
    /// on. A changed interval is counted from the last run or, before the first run, from when the
    /// work was first scheduled.
    Update,
}

impl From<Existing> for UniquePolicy {
    fn from(existing: Existing) -> Self {
        match existing {
            Existing::Keep => Self::Keep,
            Existing::Replace => Self::Replace,
            Existing::Append => Self::Append,
            Existing::AppendOrReplace => Self::AppendOrReplace,
        }
    }
}

impl From<ExistingPeriodic> for UniquePolicy {
    fn from(existing: ExistingPeriodic) -> Self {
        match existing {
            ExistingPeriodic::Keep => Self::Keep,
            ExistingPeriodic::Replace => Self::Replace,
            ExistingPeriodic::Update => Self::Update,
        }
    }
}

/// Marks work that runs until it has succeeded once.
#[derive(Debug)]
pub enum Once {}

/// Marks work that runs again and again.
#[derive(Debug)]
pub enum Periodic {}

/// Stands in for the Rust type of work that was requested [as JSON](WorkRequest::from_json).
#[derive(Debug)]
pub enum Untyped {}

/// Work of kind `W`, with when and how it should run. Whatever is wrong with it is reported by
/// [`Scheduler::schedule`](crate::scheduler::Scheduler::schedule).
///
/// ```
/// use std::time::Duration;
/// use serde::{Deserialize, Serialize};
/// use workhive::scheduler::{Backoff, Constraints, ExistingPeriodic, Network, Work, WorkRequest};
///
/// #[derive(Work, Serialize, Deserialize)]
/// #[work(id = "sync")]
/// struct Sync;
///
/// let soon = WorkRequest::once(Sync)
///     .delay(Duration::from_secs(60))
///     .constraints(Constraints::new().network(Network::Any))
///     .backoff(Backoff::linear(Duration::from_secs(10)).max_attempts(3));
///
/// let nightly = WorkRequest::cron(Sync, "30 2 * * *", "Europe/Berlin").unique("nightly", ExistingPeriodic::Update);
/// ```
#[must_use = "a request does nothing until it is scheduled"]
pub struct WorkRequest<W, K = Once> {
    pub(crate) plan: Plan,
    work: PhantomData<fn() -> (W, K)>,
}

impl<W: Work> WorkRequest<W> {
    /// Runs `work` until it has succeeded, has failed or is cancelled.
    pub fn once(work: W) -> Self {
        Self::new(&work, None)
    }
}

impl WorkRequest<Untyped> {
    /// As [`once`](WorkRequest::once), for a program that lacks the work's Rust type. The payload is
    /// stored exactly as it is given. Scheduling fails if it is not JSON, and the work fails if it
    /// does not decode as its kind's type.
    ///
    /// ```
    /// use workhive::scheduler::WorkRequest;
    ///
    /// let request = WorkRequest::from_json("billing.send-invoice", r#"{"invoice": 7}"#).tag("by-hand");
    /// ```
    pub fn from_json(kind: impl Into<String>, payload: impl Into<String>) -> Self {
        let (kind, payload) = (kind.into(), payload.into());
        let payload = match serde_json::from_str::<IgnoredAny>(&payload) {
            Ok(_) => Ok(payload),
            Err(error) => Err(SchedulerError::invalid(format!(
                "the payload of {kind:?} is not JSON: {error}"
            ))),
        };
        Self::with_payload(kind.into(), payload, None)
    }
}

impl<W> WorkRequest<W> {
    /// Gives it a name that only one piece of work, or one chain, has at a time in the whole store.
    pub fn unique(mut self, name: impl Into<String>, existing: Existing) -> Self {
        self.plan.unique = Some((name.into(), existing.into()));
        self
    }

    /// Gives it a unique name under which a burst of requests runs once, with the newest payload.
    /// The work starts `wait` after the latest request, and at most `longest_wait` after the first.
    ///
    /// | if the name's work | the new request | [`Placement`](crate::scheduler::Placement) |
    /// | --- | --- | --- |
    /// | has finished, or there is none | is stored | `Added` |
    /// | has not begun | gives it its payload and settings | `Debounced` |
    /// | is running | runs once that attempt has ended; the old work gets no other | `Appended` |
    /// | waits for another attempt | is stored, and the old work is cancelled | `Replaced` |
    ///
    /// Scheduling fails with [`Conflict`](crate::scheduler::SchedulerErrorKind::Conflict) if that
    /// work is periodic, a chain or of another kind, and with `Invalid` if `wait` is over
    /// `longest_wait`. This and [`unique`](Self::unique) override each other.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use serde::{Deserialize, Serialize};
    /// # use workhive::scheduler::{Work, WorkRequest};
    /// #[derive(Work, Serialize, Deserialize)]
    /// #[work(id = "reindex")]
    /// struct Reindex {
    ///     revision: u64,
    /// }
    ///
    /// let (quiet, at_most) = (Duration::from_secs(5), Duration::from_secs(60));
    /// let request = WorkRequest::once(Reindex { revision: 12 }).debounce("page-7", quiet, at_most);
    /// ```
    pub fn debounce(
        mut self,
        name: impl Into<String>,
        wait: Duration,
        longest_wait: Duration,
    ) -> Self {
        let policy = UniquePolicy::Debounce(Debounce { wait, longest_wait });
        self.plan.unique = Some((name.into(), policy));
        self
    }

    /// Puts it before all ordinary work, while the
    /// [quota](crate::scheduler::SchedulerBuilder::expedited_quota) lasts.
    pub fn expedited(mut self, otherwise: OutOfQuota) -> Self {
        self.item().expedited = Some(otherwise);
        self
    }

    /// How its parents' outputs become its [`input`](crate::scheduler::WorkContext::input).
    pub fn merger(mut self, merger: Merger) -> Self {
        self.item().spec.merger = merger.0;
        self
    }
}

impl<W: Work> WorkRequest<W, Periodic> {
    /// Runs `work` at once, and then every `interval`, which must be at least 1 ms.
    ///
    /// The runs keep to that grid and never overlap. Those that are missed merge into one. Each
    /// cycle has its own attempts, and ends at the latest when the next is due.
    pub fn every(work: W, interval: Duration) -> Self {
        Self::new(&work, Some(Recurrence::Every { interval, flex: interval }))
    }

    /// As [`every`](Self::every), but each run is due only in the last `flex` of its interval.
    pub fn every_with_flex(work: W, interval: Duration, flex: Duration) -> Self {
        Self::new(&work, Some(Recurrence::Every { interval, flex }))
    }

    /// As [`every`](Self::every), at the times that a cron `line` names in an IANA time `zone`.
    ///
    /// The line has five fields, or six with seconds first, or is a name such as `@daily`. A fixed
    /// time that a clock change skips runs once after the gap, and one that it repeats runs once. A
    /// line with a `*` or a step in its time of day follows the clock: it has no run in a skipped
    /// hour, and runs in both passes of a repeated one.
    pub fn cron(work: W, line: impl Into<String>, zone: impl Into<String>) -> Self {
        Self::new(&work, Some(Recurrence::Cron { line: line.into(), zone: zone.into() }))
    }

    /// Gives it a name that only one piece of work has at a time in the whole store. Without one,
    /// each start of the program adds another schedule.
    pub fn unique(mut self, name: impl Into<String>, existing: ExistingPeriodic) -> Self {
        self.plan.unique = Some((name.into(), existing.into()));
        self
    }
}

impl<W: Work, K> WorkRequest<W, K> {
    fn new(work: &W, recurrence: Option<Recurrence>) -> Self {
        let payload = encode(format_args!("the payload of {:?}", W::KIND), work);
        Self::with_payload(W::KIND.into(), payload, recurrence)
    }
}

impl<W, K> WorkRequest<W, K> {
    fn with_payload(
        kind: Cow<'static, str>,
        payload: Result<String, SchedulerError>,
        recurrence: Option<Recurrence>,
    ) -> Self {
        let fault = payload.as_ref().err().cloned();
        let item = PlannedWork {
            kind,
            payload: payload.unwrap_or_default(),
            priority: 0,
            constraints: Constraints::new(),
            tags: Default::default(),
            key: None,
            not_before: Time::default(),
            expedited: None,
            ephemeral: false,
            spec: Spec { recurrence, ..Spec::default() },
        };
        Self { plan: Plan { items: vec![item], fault, ..Plan::default() }, work: PhantomData }
    }

    fn item(&mut self) -> &mut PlannedWork {
        &mut self.plan.items[0]
    }

    /// Waits this long before the first run: from when it is scheduled or, in a chain, from when
    /// its last parent succeeds.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.item().spec.delay = delay;
        self
    }

    /// Does not run before `time`, by the store's clock.
    pub fn not_before(mut self, time: SystemTime) -> Self {
        self.item().not_before = time.into();
        self
    }

    /// Begins no attempt from `time` on, by the store's clock. That covers retries too, but an
    /// attempt that is under way goes on. For periodic work, the schedule ends then.
    ///
    /// Work that is waiting at that time, for any reason, is
    /// [`Cancelled`](crate::scheduler::WorkState::Cancelled) with its descendants, and its
    /// `output()` fails with [`Expired`](crate::scheduler::SchedulerErrorKind::Expired). A time
    /// that has already passed is no error: the work is stored, and expires at once.
    /// [`retry`](crate::scheduler::Scheduler::retry) revives it without the deadline.
    pub fn expires_at(mut self, time: SystemTime) -> Self {
        self.item().spec.expiry.at = Some(time.into());
        self
    }

    /// As [`expires_at`](Self::expires_at), this long after the work is scheduled. A delay, and the
    /// wait for a parent, are part of that time. If both are given, the earlier one holds.
    ///
    /// Periodic work counts from each cycle's due time, and skips a cycle that expires. There,
    /// `duration` must be at least 1 ms.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use serde::{Deserialize, Serialize};
    /// # use workhive::scheduler::{Work, WorkRequest};
    /// #[derive(Work, Serialize, Deserialize)]
    /// #[work(id = "send-login-code")]
    /// struct SendLoginCode;
    ///
    /// let request = WorkRequest::once(SendLoginCode).expires_after(Duration::from_secs(300));
    /// ```
    pub fn expires_after(mut self, duration: Duration) -> Self {
        self.item().spec.expiry.after = Some(Span(duration));
        self
    }

    /// What must hold for it to run.
    pub fn constraints(mut self, constraints: Constraints) -> Self {
        self.item().constraints = constraints;
        self
    }

    /// How it is retried.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.item().spec.backoff = backoff.curve();
        self
    }

    /// Of the work that is due, the highest priority runs first, and then what has been due
    /// longest. The default is 0.
    pub fn priority(mut self, priority: i8) -> Self {
        self.item().priority = priority;
        self
    }

    /// Adds a tag to find or cancel it by.
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.item().tags.insert(tag.into());
        self
    }

    /// Says whose work it is, such as a tenant's. The keys of a kind take turns, and each is held to
    /// the kind's [`concurrency_per_key`](crate::scheduler::Registration::concurrency_per_key) and
    /// [`rate_per_key`](crate::scheduler::Registration::rate_per_key).
    ///
    /// A key has 1 to 512 bytes and no NUL. Scheduling fails for any other.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.item().key = Some(key.into());
        self
    }

    /// Stops an attempt that has run this long, and counts it as a retry. The default is 10
    /// minutes, and zero is not valid.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.item().spec.timeout = timeout;
        self
    }

    /// Lets an attempt run for as long as it takes. Heartbeats keep its lease, as they do for all
    /// work.
    pub fn long_running(self) -> Self {
        self.timeout(Duration::MAX)
    }

    /// Ties it to this scheduler: no other runs it, and it is cancelled once this one is gone. That
    /// suits work which depends on what the process has in memory.
    pub fn ephemeral(mut self) -> Self {
        self.item().ephemeral = true;
        self
    }
}

impl<W, K> Clone for WorkRequest<W, K> {
    fn clone(&self) -> Self {
        Self { plan: self.plan.clone(), work: PhantomData }
    }
}

impl<W, K> fmt::Debug for WorkRequest<W, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkRequest")
            .field("kind", &self.plan.items[0].kind)
            .field("unique", &self.plan.unique)
            .finish_non_exhaustive()
    }
}
