//! The state that a scheduler's handles, services and attempts share.

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::attempt_handle::{AttemptHandle, StopReason};
use super::hooks::Hooks;
use super::in_flight::InFlight;
use super::kind_registry::KindRegistry;
use super::partition_cache::PartitionCache;
use super::postponed::Postponed;
use crate::scheduler::constraints::{Conditions, Override, System};
use crate::scheduler::model::Settings;
use crate::scheduler::model::error::{Result, SchedulerErrorKind};
use crate::scheduler::model::text::to_json;
use crate::scheduler::model::{Constraint, NodeId};
use crate::scheduler::ops::{NodeDescription, Renew, SaveProgress};
use crate::scheduler::store::Store;
use crate::scheduler::store::StoreRetry;
use crate::scheduler::store::{ChangeBus, Wakeup};

/// How often a node notes in the store that its process is alive. The store forgets first the
/// processes that were alive longest ago.
const DESCRIBE_INTERVAL: Duration = Duration::from_secs(60 * 60);

pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) store: Store,
    pub(crate) bus: Arc<ChangeBus>,
    pub(crate) node: NodeId,
    pub(crate) runtime: runtime::Handle,
    pub(crate) registry: Mutex<KindRegistry>,
    pub(crate) conditions: Conditions,
    pub(crate) in_flight: InFlight,
    pub(crate) hooks: Hooks,
    /// When a renewal of the lease last stored which process this node is.
    described_at: Mutex<Option<Instant>>,
    pub(super) postponed: Mutex<Postponed>,
    pub(super) partitions: Mutex<PartitionCache>,
    // These four wake the services. The header of `mod.rs` lists who notifies each.
    pub(super) on_completion: Wakeup,
    pub(super) on_full_batch: Wakeup,
    pub(super) on_backlog: Wakeup,
    pub(super) on_constraints: Wakeup,
    shutdown_begun: Notify,
    closed: AtomicBool,
}

impl Shared {
    pub(crate) fn new(settings: Settings, store: Store, bus: Arc<ChangeBus>) -> Self {
        Self {
            conditions: Conditions::new(System::new(&settings, store.folder())),
            node: NodeId::random(),
            runtime: runtime::Handle::current(),
            registry: Mutex::default(),
            in_flight: InFlight::default(),
            hooks: Hooks::default(),
            described_at: Mutex::default(),
            postponed: Mutex::default(),
            partitions: Mutex::default(),
            on_completion: Wakeup::default(),
            on_full_batch: Wakeup::default(),
            on_backlog: Wakeup::default(),
            on_constraints: Wakeup::default(),
            shutdown_begun: Notify::new(),
            closed: AtomicBool::new(false),
            settings,
            store,
            bus,
        }
    }

    /// Ends claiming, and stops all running attempts. If it is called again, the first grace still
    /// applies.
    pub(super) fn begin_shutdown(&self, grace: Duration) {
        self.in_flight.lock().shutdown.get_or_insert((Instant::now(), grace));
        self.in_flight.stop_all(&StopReason::Shutdown);
        self.shutdown_begun.notify_waiters();
    }

    /// Waits until a shutdown has begun and its grace has passed, and aborts the remaining
    /// attempts.
    pub(super) async fn abort_after_grace(&self) {
        let left = loop {
            let begun = self.shutdown_begun.notified();
            if let Some(left) = self.in_flight.lock().grace_left(Duration::ZERO) {
                break left;
            }
            begun.await;
        };
        sleep(left).await;
        self.in_flight.abort_all();
    }

    /// Ends the waits of observers, and drops the registered kinds, mergers and hooks. Their closures
    /// may hold a clone of the scheduler, which would otherwise never be freed.
    pub(super) fn close(&self) {
        self.closed.store(true, Ordering::Release);
        self.bus.publish_everything();
        let mut registry = self.registry.lock();
        let registered = (take(&mut registry.kinds), take(&mut registry.mergers));
        drop(registry);
        drop(registered);
        self.hooks.clear();
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Acquire)
    }

    pub(super) fn has_lease(&self) -> bool {
        self.store.is_exclusive()
            || self.in_flight.lock().lease_until.is_some_and(|until| Instant::now() < until)
    }

    /// Gives whether the previous lease had already expired in the store.
    pub(super) async fn renew_lease(&self) -> Result<bool> {
        let node_kinds = Some(self.registry.lock())
            .filter(|registry| registry.started)
            .map(|registry| registry.node_kinds());
        let (asked, lease) = (Instant::now(), self.settings.lease);
        let describes = self.described_at.lock().is_none_or(|at| at.elapsed() > DESCRIBE_INTERVAL);
        let describe = describes.then(|| NodeDescription {
            host: whoami::hostname().ok(),
            concurrency: self.settings.concurrency,
        });
        let lapsed = self
            .store
            .run(Renew {
                node: self.node,
                lease,
                node_kinds: to_json(&node_kinds.unwrap_or_default()),
                describe,
            })
            .await?;
        if describes {
            *self.described_at.lock() = Some(asked);
        }
        // Counted from before the request, so that the lease expires here no later than in the
        // store.
        self.in_flight.lock().lease_until = Some(asked + lease);
        Ok(lapsed)
    }

    pub(crate) fn override_constraint(&self, constraint: Constraint, value: Override) {
        if self.conditions.set_override(&constraint, value) {
            if value == Override::Met {
                self.partitions.lock().constraint_holds(&constraint);
            }
            self.apply_constraint_value(&constraint);
        }
        if !matches!(constraint, Constraint::Condition(_)) {
            self.on_constraints.notify();
        }
    }

    /// Acts on a constraint's new value: stops the attempts that have lost it, and wakes the
    /// dispatcher and the observers of work that needs it.
    pub(super) fn apply_constraint_value(&self, constraint: &Constraint) {
        if self.conditions.values().get(constraint) != Some(&true) {
            self.stop_unmet_constraints(&self.in_flight.handles());
        }
        self.bus.publish_constraint(constraint);
    }

    /// Stops each of these attempts that has a constraint which does not hold.
    pub(super) fn stop_unmet_constraints(&self, handles: &[Arc<AttemptHandle>]) {
        let values = self.conditions.values();
        for handle in handles {
            // A system constraint without a value has not been read yet, so it is not lost. A named
            // condition without a value does not hold.
            let is_lost = |constraint: &&Constraint| {
                matches!(constraint, Constraint::Condition(_)) || values.contains_key(constraint)
            };
            if let Some(lost) = handle.needs.unmet(&values).find(is_lost) {
                handle.stop(StopReason::ConstraintLost(lost.clone()));
            }
        }
    }

    /// Stores progress or a checkpoint. Store errors are retried until the attempt is told to stop.
    pub(crate) async fn save_progress(
        &self,
        handle: &AttemptHandle,
        op: SaveProgress,
    ) -> Result<()> {
        let mut retry = StoreRetry::new("store an attempt's progress");
        loop {
            match self.store.run(op.clone()).await {
                Err(error)
                    if error.kind() == SchedulerErrorKind::Store
                        && handle.stop_reason().is_none() =>
                {
                    sleep(retry.failed(&error)).await;
                }
                result => return result,
            }
        }
    }
}
