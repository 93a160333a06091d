//! The kinds of work and the mergers that this process has registered.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_core::future::BoxFuture;

use super::attempt_data::Brief;
use crate::error::BoxError;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};
use crate::scheduler::model::{Limits, WorkResult};
use crate::scheduler::ops::Offer;

/// From a payload to an output, both as JSON.
type Start = dyn Fn(String, Brief) -> BoxFuture<'static, WorkResult<String>> + Send + Sync;

type Merge = dyn Fn(&[String]) -> Result<String, BoxError> + Send + Sync;

pub(crate) struct Handler {
    pub(crate) start: Box<Start>,
    /// Dropping its future would not stop it.
    pub(crate) blocks: bool,
}

pub(super) type Handlers = BTreeMap<&'static str, Arc<Handler>>;

pub(crate) struct Kind {
    pub(super) handler: Arc<Handler>,
    pub(crate) limits: Limits,
}

#[derive(Default)]
pub(crate) struct Roster {
    pub(crate) kinds: BTreeMap<&'static str, Kind>,
    pub(super) mergers: BTreeMap<String, Arc<Merge>>,
    pub(crate) started: bool,
}

impl Roster {
    pub(crate) fn add_kind(&mut self, id: &'static str, handler: Handler) -> Result<()> {
        self.check_open("the kind", id, self.kinds.contains_key(id))?;
        self.kinds.insert(id, Kind { handler: Arc::new(handler), limits: Limits::default() });
        Ok(())
    }

    pub(crate) fn add_merger(&mut self, name: String, merge: Arc<Merge>) -> Result<()> {
        self.check_open("the merger", &name, self.mergers.contains_key(&name))?;
        self.mergers.insert(name, merge);
        Ok(())
    }

    fn check_open(&self, what: &str, name: &str, is_taken: bool) -> Result<()> {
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

    pub(super) fn handlers(&self) -> Handlers {
        self.kinds.iter().map(|(id, kind)| (*id, kind.handler.clone())).collect()
    }

    pub(crate) fn offer(&self) -> Offer {
        self.kinds.iter().map(|(id, kind)| ((*id).to_owned(), kind.limits)).collect()
    }
}
