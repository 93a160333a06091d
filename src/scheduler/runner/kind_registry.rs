//! The kinds of work and the mergers that this process has registered.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_core::future::BoxFuture;

use super::attempt_data::AttemptData;
use super::metrics::KindMetrics;
use crate::error::BoxError;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{Limits, WorkResult};
use crate::scheduler::ops::NodeKinds;

/// Starts an attempt. The payload that it takes and the output that its future gives are JSON.
type StartFn = dyn Fn(String, AttemptData) -> BoxFuture<'static, WorkResult<String>> + Send + Sync;

type MergeFn = dyn Fn(&[String]) -> Result<String, BoxError> + Send + Sync;

/// The user's code for one kind of work, with its types erased.
pub(crate) struct WorkFn {
    pub(super) start: Box<StartFn>,
    /// The work runs on a blocking thread, so dropping its future would not end it.
    pub(super) blocks: bool,
    pub(super) metrics: KindMetrics,
}

impl WorkFn {
    pub(crate) fn new(kind: &str, blocks: bool, start: Box<StartFn>) -> Self {
        Self { start, blocks, metrics: KindMetrics::new(kind) }
    }
}

pub(super) type WorkFns = BTreeMap<&'static str, Arc<WorkFn>>;

pub(crate) struct KindEntry {
    pub(super) work_fn: Arc<WorkFn>,
    pub(crate) limits: Limits,
}

#[derive(Default)]
pub(crate) struct KindRegistry {
    pub(crate) kinds: BTreeMap<&'static str, KindEntry>,
    pub(super) mergers: BTreeMap<String, Arc<MergeFn>>,
    /// `Scheduler::start` has been called, which closes registration.
    pub(crate) started: bool,
}

impl KindRegistry {
    pub(crate) fn add_kind(&mut self, id: &'static str, work_fn: WorkFn) -> Result<()> {
        self.check_can_register("the kind", id, self.kinds.contains_key(id))?;
        self.kinds.insert(id, KindEntry { work_fn: Arc::new(work_fn), limits: Limits::default() });
        Ok(())
    }

    pub(crate) fn add_merger(&mut self, name: String, merge: Arc<MergeFn>) -> Result<()> {
        self.check_can_register("the merger", &name, self.mergers.contains_key(&name))?;
        self.mergers.insert(name, merge);
        Ok(())
    }

    pub(crate) fn check_can_register(&self, what: &str, name: &str, is_taken: bool) -> Result<()> {
        let (kind, why) = match (self.started, is_taken) {
            (true, _) => (
                SchedulerErrorKind::AlreadyStarted,
                "the scheduler has started; register before `start`",
            ),
            (_, true) => (SchedulerErrorKind::AlreadyRegistered, "it is registered already"),
            _ => return Ok(()),
        };
        Err(SchedulerError::new(kind, format!("cannot register {what} {name:?}: {why}")))
    }

    pub(super) fn work_fns(&self) -> WorkFns {
        self.kinds.iter().map(|(id, kind)| (*id, kind.work_fn.clone())).collect()
    }

    pub(crate) fn node_kinds(&self) -> NodeKinds {
        self.kinds.iter().map(|(id, kind)| ((*id).to_owned(), kind.limits)).collect()
    }
}
