//! What a scheduler's handles, workers and attempts share.

use std::mem::take;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::attempt_handle::{Run, StopReason};
use super::in_flight::Ledger;
use super::kind_registry::Roster;
use crate::reachability::Reachability;
use crate::scheduler::constraints::{Conditions, Override};
use crate::scheduler::model::Settings;
use crate::scheduler::model::error::{Result, SchedulerErrorKind};
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{Constraint, NodeId};
use crate::scheduler::ops::{Note, Renew};
use crate::scheduler::store::Store;
use crate::scheduler::store::Trouble;
use crate::scheduler::store::{Bell, Hub};

pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) store: Store,
    pub(crate) hub: Arc<Hub>,
    pub(crate) node: NodeId,
    pub(crate) runtime: runtime::Handle,
    pub(crate) roster: Mutex<Roster>,
    pub(crate) conditions: Conditions,
    pub(crate) ledger: Ledger,
    pub(super) on_report: Bell,
    pub(super) on_page_of_reports: Bell,
    pub(super) on_backlog: Bell,
    pub(super) on_constraints: Bell,
    shutdown_begun: Notify,
    closed: AtomicBool,
}

impl Shared {
    pub(crate) fn new(settings: Settings, store: Store, hub: Arc<Hub>) -> Self {
        let reachability = settings.reachability.clone().unwrap_or_else(Reachability::shared);
        let storage = settings.storage_path.as_deref().or(store.folder()).unwrap_or(Path::new("."));
        Self {
            conditions: Conditions::new(reachability, storage.to_owned()),
            node: NodeId::random(),
            runtime: runtime::Handle::current(),
            roster: Mutex::default(),
            ledger: Ledger::default(),
            on_report: Bell::default(),
            on_page_of_reports: Bell::default(),
            on_backlog: Bell::default(),
            on_constraints: Bell::default(),
            shutdown_begun: Notify::new(),
            closed: AtomicBool::new(false),
            settings,
            store,
            hub,
        }
    }

    /// Claims nothing more, and tells what is running to stop. The first grace that is given holds.
    pub(super) fn begin_shutdown(&self, grace: Duration) {
        self.ledger.books().stopping.get_or_insert((Instant::now(), grace));
        self.ledger.stop_all(&StopReason::Shutdown);
        self.shutdown_begun.notify_waiters();
    }

    /// Waits until a shutdown has begun and its grace has passed, and abandons what still runs.
    pub(super) async fn end_of_grace(&self) {
        let left = loop {
            let begun = self.shutdown_begun.notified();
            if let Some(left) = self.ledger.books().grace_left(Duration::ZERO) {
                break left;
            }
            begun.await;
        };
        sleep(left).await;
        self.ledger.abandon_all();
    }

    /// Ends the waits of observers, and drops all that is registered, which may hold the scheduler.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        self.hub.publish_everything();
        let mut roster = self.roster.lock();
        let registered = (take(&mut roster.kinds), take(&mut roster.mergers));
        drop(roster);
        drop(registered);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Acquire)
    }

    pub(super) fn has_lease(&self) -> bool {
        self.store.is_exclusive()
            || self.ledger.books().lease_until.is_some_and(|until| Instant::now() < until)
    }

    /// Gives whether the store had found the last lease run out.
    pub(super) async fn renew_lease(&self) -> Result<bool> {
        let offer =
            Some(self.roster.lock()).filter(|roster| roster.started).map(|roster| roster.offer());
        let (asked, lease) = (Instant::now(), self.settings.lease);
        let lapsed = self
            .store
            .run(Renew { node: self.node, lease, offer: to_json(&offer.unwrap_or_default()) })
            .await?;
        // From before the request, so that it ends here no later than in the store.
        self.ledger.books().lease_until = Some(asked + lease);
        Ok(lapsed)
    }

    pub(crate) fn override_constraint(&self, constraint: Constraint, verdict: Override) {
        self.conditions.set_override(constraint, verdict);
        self.on_facts_changed();
        self.on_constraints.ring();
    }

    pub(super) fn on_facts_changed(&self) {
        self.stop_the_unfit(&self.ledger.runs());
        self.hub.publish_everything();
    }

    /// Stops those of `runs` that have a constraint which does not hold.
    pub(super) fn stop_the_unfit(&self, runs: &[Arc<Run>]) {
        let facts = self.conditions.facts();
        for run in runs {
            // One that the system has yet to be asked about is not lost.
            let is_lost = |constraint: &&Constraint| {
                matches!(constraint, Constraint::Condition(_)) || facts.contains_key(constraint)
            };
            if let Some(lost) = run.needs.unmet(&facts).find(is_lost) {
                run.stop(StopReason::ConstraintLost(lost.clone()));
            }
        }
    }

    pub(crate) async fn note(&self, run: &Run, note: Note) -> Result<()> {
        let mut trouble = Trouble::new("store an attempt's progress");
        loop {
            match self.store.run(note.clone()).await {
                Err(error)
                    if error.kind() == SchedulerErrorKind::Store && run.stop_reason().is_none() =>
                {
                    sleep(trouble.failed(&error)).await;
                }
                result => return result,
            }
        }
    }
}
