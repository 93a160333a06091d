//! The task that reads the reminders and durable tells which are due on this process's shards, and
//! gives them to the host. It also prunes what has expired.
//!
//! A call's row stays until its entity's commit deletes it. So a call that is lost on the way, as in
//! a crash, is simply read again.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::answers::{Delivered, Event, StoredCall};
use super::context::Shared;
use crate::backoff::doubled;
use crate::cluster::metrics;
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::lease::micros;
use crate::cluster::model::view::View;
use crate::cluster::model::wire::{Call, Step};
use crate::cluster::store::DueCall;
use crate::scheduler::{SchedulerError, StoreRetry};

type Result<T> = std::result::Result<T, SchedulerError>;

/// How many stored calls can be in the host's hands.
const MAX_TAKEN: usize = 1024;
/// How many are read at once, which bounds the memory for their inputs.
const PAGE: usize = 128;
/// The wait after a call's first failure, which doubles up to the second value.
const BACKOFF: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(600));
const PRUNE_INTERVAL: Duration = Duration::from_secs(600);

pub(super) struct Deliverer {
    pub(super) shared: Arc<Shared>,
    /// The durable kinds.
    pub(super) kinds: Vec<&'static str>,
    pub(super) views: watch::Receiver<Arc<View>>,
    pub(super) delivered: UnboundedReceiver<Delivered>,
    pub(super) taken: HashSet<i64>,
    pub(super) prune_at: Instant,
}

impl Deliverer {
    /// It looks at the store when it is told of a new call, when one falls due, and with each new
    /// view. Views come three times per lease, which makes up for a hint that was lost.
    pub(super) async fn run(mut self) {
        let mut retry = StoreRetry::new("read the reminders and durable tells of entities");
        loop {
            let wait = match self.run_once().await {
                Ok(wait) => wait,
                Err(error) => {
                    sleep(retry.failed(&error)).await;
                    continue;
                }
            };
            retry.succeeded();
            let mut due = std::pin::pin!(sleep(wait));
            let (was_full, router) =
                (self.taken.len() >= MAX_TAKEN, self.shared.answers.router.clone());
            loop {
                tokio::select! {
                    biased;
                    Some(delivered) = self.delivered.recv() => {
                        if self.settle(delivered).await || (was_full && self.taken.len() + PAGE <= MAX_TAKEN) {
                            break;
                        }
                    }
                    () = router.on_stored_call.notified() => break,
                    Ok(()) = self.views.changed() => break,
                    () = &mut due => break,
                }
            }
        }
    }

    /// Gives whether the call has failed, and so is due at another time.
    async fn settle(&mut self, (call, failure): Delivered) -> bool {
        self.taken.remove(&call.id);
        let Some(failure) = failure else { return false };
        let delay = doubled(BACKOFF.0, call.failures + 1).min(BACKOFF.1);
        metrics::count("workhive_entity_failed_deliveries_total");
        let (error, reminder) = (failure.message(), call.reminder.as_deref());
        tracing::warn!(
            error,
            reminder,
            ?delay,
            "a reminder or durable tell failed, and will be tried again"
        );
        // If this is not written, the call is only tried again sooner.
        if self.shared.store.postpone(call.id, micros(delay) as i64, error).await.is_err() {
            sleep(BACKOFF.0).await;
        }
        true
    }

    /// Gives how long it is until the next call falls due.
    async fn run_once(&mut self) -> Result<Duration> {
        // A call leaves `taken` only here or between two runs. Otherwise a row could be read just
        // before its commit, and be taken for a new one just after.
        while let Ok(delivered) = self.delivered.try_recv() {
            self.settle(delivered).await;
        }
        let (view, store) = (self.views.borrow_and_update().clone(), self.shared.store.clone());
        let (began, now, mut wait) = (Instant::now(), store.now().await?, Duration::MAX);
        for kind in self.kinds.clone() {
            let rows = view.rows(kind).iter().enumerate();
            let owned = Vec::from_iter(
                rows.filter(|(_, row)| row.owner == Some(view.me())).map(|(shard, _)| shard as i64),
            );
            if owned.is_empty() {
                continue;
            }
            let limit = MAX_TAKEN.saturating_sub(self.taken.len()).min(PAGE);
            if limit == 0 {
                continue;
            }
            let due = store
                .due_calls(kind, &owned, Vec::from_iter(self.taken.iter().copied()), now, limit)
                .await?;
            let next = if due.len() == limit {
                Some(now)
            } else {
                store.next_due(kind, &owned, now).await?
            };
            wait = next.map_or(wait, |next| {
                wait.min(Duration::from_micros(next.abs_diff(now)).saturating_sub(began.elapsed()))
            });
            due.into_iter().for_each(|call| self.deliver(&view, kind, call, now));
        }
        // So that no kind always comes last.
        self.kinds.rotate_left(1);
        if self.prune_at <= Instant::now() {
            let has_more = store.prune().await?;
            self.prune_at = Instant::now() + if has_more { Duration::ZERO } else { PRUNE_INTERVAL };
            wait = if has_more { Duration::ZERO } else { wait };
        }
        Ok(wait)
    }

    fn deliver(&mut self, view: &View, kind: &'static str, due: DueCall, now: i64) {
        let entity = Arc::new(EntityId { kind: kind.into(), key: due.key });
        let epoch = view.owner_of(&entity).map_or(0, |(_, epoch)| epoch);
        let deadline = self.shared.lease.clock.now() + micros(self.shared.settings.call_timeout);
        let call = Call {
            epoch,
            tell: true,
            ..Call::new(Step { entity, method: due.method.into() }, due.input, deadline)
        };
        // However many periods were missed, the reminder runs once and then keeps to its times.
        let next = |period: i64| due.due_at + ((now - due.due_at).max(0) / period + 1) * period;
        let repeat = due.period.filter(|period| *period > 0).map(|period| (period, next(period)));
        let stored =
            StoredCall { id: due.id, reminder: due.reminder, repeat, failures: due.failures };
        self.taken.insert(due.id);
        let _ = self.shared.events.send(Event::Due(Box::new(stored), Box::new(call)));
    }
}
