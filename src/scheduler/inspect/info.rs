//! `WorkInfo`, a snapshot of one piece of work, and `Wait`, the reasons why it is not running.

use std::collections::BTreeSet;
use std::fmt;
use std::time::SystemTime;

use serde::de::DeserializeOwned;

use super::schedule::PeriodicSchedule;
use crate::scheduler::constraints::System;
use crate::scheduler::model::codec::decode;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{
    Constraint, ConstraintValues, Needs, Pause, Record, Time, WorkFailure, WorkId, WorkState,
};
use crate::scheduler::ops::FoundWithWaits;

/// One reason why work is not running. It prints as what the work waits for.
///
/// All but `Constraint` may gain fields, so match them with `..`, as in `Wait::NoWorker { .. }`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Its delay, backoff, snooze or next cycle.
    #[non_exhaustive]
    Delay {
        /// When it is due.
        until: SystemTime,
    },
    /// This constraint does not hold in the process that asked.
    Constraint(Constraint),
    /// The process that asked cannot tell whether this constraint holds, because it was built
    /// without the feature `device-constraints`. The work is left to a process that has it.
    #[non_exhaustive]
    NoSensor {
        /// The constraint.
        constraint: Constraint,
    },
    /// A parent has not succeeded yet.
    #[non_exhaustive]
    Parent {
        /// The parent's id.
        id: WorkId,
    },
    /// Neither this process nor any started one has registered its kind.
    #[non_exhaustive]
    NoWorker,
    /// As much work is running as its kind, or this process, allows.
    #[non_exhaustive]
    ConcurrencyLimit,
    /// As much work of its kind has started as its rate allows.
    #[non_exhaustive]
    RateLimit,
    /// As much work of its [key](WorkInfo::key) is running as its kind allows for each key.
    #[non_exhaustive]
    KeyConcurrencyLimit,
    /// As much work of its [key](WorkInfo::key) has started as its kind's rate for each key allows.
    #[non_exhaustive]
    KeyRateLimit,
    /// Its last two attempts were lost with their process, and other such work is running. A process
    /// runs one piece of such work at a time, so that work which kills its process fails alone.
    #[non_exhaustive]
    Isolation,
    /// Its kind, or all work, is [paused](crate::scheduler::Scheduler::pause).
    #[non_exhaustive]
    Paused {
        /// What to resume.
        pause: Pause,
    },
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Delay { until } => write!(f, "its time, {}", Time::from(*until)),
            Self::Constraint(constraint) => write!(f, "the constraint {constraint}"),
            Self::NoSensor { constraint } => {
                write!(f, "a process with the feature `device-constraints`, to sense {constraint}")
            }
            Self::Parent { id } => write!(f, "its parent, work {id}"),
            Self::Paused { pause } => write!(f, "the end of the pause of {pause}"),
            Self::NoWorker => f.write_str("a process that has registered its kind"),
            Self::ConcurrencyLimit => f.write_str("a free slot"),
            Self::RateLimit => f.write_str("the rate of its kind"),
            Self::KeyConcurrencyLimit => f.write_str("a free slot of its key"),
            Self::KeyRateLimit => f.write_str("the rate of its key"),
            Self::Isolation => f.write_str("a process that runs no other work that was lost twice"),
        }
    }
}

/// How one piece of work stood when it was read.
///
/// It serialises as an object that has a field for each method but `schedule` and those that give
/// JSON, and may gain more. `key`, `expires_at` and `snoozes` are left out where they do not apply.
/// Times are in RFC 3339, and the progress and output are the values themselves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkInfo {
    id: WorkId,
    kind: String,
    state: WorkState,
    name: Option<String>,
    tags: Vec<String>,
    key: Option<String>,
    attempt: u32,
    priority: i8,
    expedited: bool,
    ephemeral: bool,
    schedule: Option<Box<PeriodicSchedule>>,
    scheduled_at: SystemTime,
    next_run: Option<SystemTime>,
    expires_at: Option<SystemTime>,
    snoozes: u32,
    finished_at: Option<SystemTime>,
    waits_for: Vec<Wait>,
    /// The constraints, met or not, on which `waits_for` depends.
    pub(super) constraints: BTreeSet<Constraint>,
    progress: Option<String>,
    output: Option<String>,
    failure: Option<WorkFailure>,
}

impl WorkInfo {
    /// `is_full` says that this process has no free slot.
    pub(crate) fn new(
        record: &Record,
        found: &FoundWithWaits,
        values: &ConstraintValues,
        is_full: bool,
    ) -> Self {
        let (mut waits_for, mut constraints) = (Vec::new(), BTreeSet::new());
        if record.state.is_queued() || record.state == WorkState::Blocked {
            let (queued, due) = (record.state.is_queued(), record.run_at <= found.now);
            waits_for.extend(
                found
                    .parents
                    .get(&record.id)
                    .into_iter()
                    .flatten()
                    .map(|it| Wait::Parent { id: it.id }),
            );
            waits_for.extend((queued && !due).then(|| Wait::Delay { until: record.run_at.into() }));
            let unmet = |constraint: &Constraint| match constraint.clone() {
                named @ Constraint::Condition(_) => Wait::Constraint(named),
                known if System::HAS_SENSORS || values.contains_key(&known) => {
                    Wait::Constraint(known)
                }
                constraint => Wait::NoSensor { constraint },
            };
            let needs = Needs::decode(&record.needs);
            waits_for.extend(needs.unmet(values).map(unmet));
            constraints = needs.constraints;
            let pauses = found.pauses.iter().filter(|pause| pause.covers(&record.kind));
            waits_for.extend(pauses.cloned().map(|pause| Wait::Paused { pause }));
            match found.kinds.get(&record.kind) {
                None => waits_for.push(Wait::NoWorker),
                Some(kind) if queued && due => {
                    waits_for
                        .extend((kind.at_concurrency || is_full).then_some(Wait::ConcurrencyLimit));
                    waits_for.extend(kind.at_rate.then_some(Wait::RateLimit));
                    let key = || found.keys.get(&record.kind)?.get(record.key.as_ref()?).copied();
                    let key = key().unwrap_or_default();
                    waits_for.extend(key.at_concurrency.then_some(Wait::KeyConcurrencyLimit));
                    waits_for.extend(key.at_rate.then_some(Wait::KeyRateLimit));
                    let is_held = record.is_isolated() && found.is_isolating;
                    waits_for.extend(is_held.then_some(Wait::Isolation));
                }
                Some(_) => {}
            }
        }
        let spec = record.spec();
        Self {
            id: record.id,
            kind: record.kind.clone(),
            state: record.state,
            name: record.name.clone(),
            tags: record.tags.clone(),
            key: record.key.clone(),
            attempt: record.attempt,
            priority: record.priority(),
            expedited: record.is_expedited(),
            ephemeral: record.owner.is_some(),
            schedule: spec.recurrence.map(|recurrence| {
                Box::new(PeriodicSchedule {
                    recurrence,
                    anchor: spec.anchor,
                    ends_at: spec.expiry.at,
                })
            }),
            snoozes: spec.snoozes,
            expires_at: spec.deadline.map(Into::into),
            scheduled_at: record.created_at.into(),
            next_run: record.state.is_queued().then(|| record.run_at.into()),
            finished_at: record.finished_at.map(Into::into),
            waits_for,
            constraints,
            progress: record.progress.clone(),
            output: record.output.clone(),
            failure: record.failure(),
        }
    }

    /// The work's id.
    pub fn id(&self) -> WorkId {
        self.id
    }

    /// Its [`Work::KIND`](crate::scheduler::Work::KIND).
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Where it is in its life.
    pub fn state(&self) -> WorkState {
        self.state
    }

    /// Every reason why it is not running. It is empty if it runs, has finished, or is about to
    /// run.
    pub fn waits_for(&self) -> &[Wait] {
        &self.waits_for
    }

    /// Its unique name.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its tags, sorted.
    pub fn tags(&self) -> &[String] {
        &self.tags
    }

    /// The [key](crate::scheduler::WorkRequest::key) whose limits it counts against.
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    /// How many attempts have begun and count, in this cycle if it is periodic.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// How often it has [snoozed](crate::scheduler::WorkError::snooze), in this cycle if it is
    /// periodic.
    pub fn snoozes(&self) -> u32 {
        self.snoozes
    }

    /// Its priority.
    pub fn priority(&self) -> i8 {
        self.priority
    }

    /// Whether it got a share of the expedited quota.
    pub fn is_expedited(&self) -> bool {
        self.expedited
    }

    /// Whether it belongs to the process that scheduled it.
    pub fn is_ephemeral(&self) -> bool {
        self.ephemeral
    }

    /// Whether it runs again and again.
    pub fn is_periodic(&self) -> bool {
        self.schedule.is_some()
    }

    /// When it runs, if it is periodic.
    pub fn schedule(&self) -> Option<&PeriodicSchedule> {
        self.schedule.as_deref()
    }

    /// When it was stored.
    pub fn scheduled_at(&self) -> SystemTime {
        self.scheduled_at
    }

    /// When it is or was due, if it is `Pending` or in `Backoff`.
    pub fn next_run(&self) -> Option<SystemTime> {
        self.next_run
    }

    /// Its [deadline](crate::scheduler::WorkRequest::expires_at), or that of its current cycle.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.expires_at
    }

    /// When it finished.
    pub fn finished_at(&self) -> Option<SystemTime> {
        self.finished_at
    }

    /// What it last stored with [`set_progress`](crate::scheduler::WorkContext::set_progress).
    ///
    /// # Errors
    ///
    /// If that does not decode as a `T`.
    pub fn progress<T: DeserializeOwned>(&self) -> Result<Option<T>, SchedulerError> {
        self.progress.as_deref().map(|json| decode("the progress", json)).transpose()
    }

    /// Its output or, if it is periodic, that of its last success.
    ///
    /// # Errors
    ///
    /// If that does not decode as a `T`.
    pub fn output<T: DeserializeOwned>(&self) -> Result<Option<T>, SchedulerError> {
        self.output.as_deref().map(|json| decode("the output", json)).transpose()
    }

    /// The JSON of its [`progress`](Self::progress), exactly as it is stored.
    pub fn progress_json(&self) -> Option<&str> {
        self.progress.as_deref()
    }

    /// The JSON of its [`output`](Self::output), exactly as it is stored.
    pub fn output_json(&self) -> Option<&str> {
        self.output.as_deref()
    }

    /// What went wrong last, unless it has succeeded since.
    pub fn failure(&self) -> Option<&WorkFailure> {
        self.failure.as_ref()
    }
}
