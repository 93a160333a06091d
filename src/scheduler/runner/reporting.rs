//! Feeding the metrics and the failure hooks with what the store has committed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::metrics::{KindMetrics, QueueGauges};
use super::service::{OP_TIMEOUT, with_timeout};
use super::shared::Shared;
use crate::Supervisor;
use crate::scheduler::ops::MeasureQueues;
use crate::scheduler::store::{Endings, StoreRetry};

const GAUGE_INTERVAL: Duration = Duration::from_secs(15);

/// The most that a gauge counts of one kind in one state, which bounds the cost of a reading.
const GAUGE_LIMIT: usize = 100_000;

/// Reports each failure and rescue that this process commits from now on.
pub(super) fn listen_for_endings(shared: &Arc<Shared>) {
    // Weak, since `Shared` owns the bus.
    let weak = Arc::downgrade(shared);
    shared.bus.endings.connect(move |endings| {
        if let Some(shared) = weak.upgrade() {
            count_endings(&shared, endings);
            shared.hooks.report(&endings.failed, &shared.store, &shared.runtime);
        }
    });
}

fn count_endings(shared: &Shared, endings: &Endings) {
    if !KindMetrics::ENABLED {
        return;
    }
    let count = |kind: &str, event: fn(&KindMetrics)| {
        let work_fn = shared.registry.lock().kinds.get(kind).map(|kind| kind.work_fn.clone());
        match work_fn {
            Some(work_fn) => event(&work_fn.metrics),
            // Any process can rescue work, or pass a failure on to it.
            None => event(&KindMetrics::new(kind)),
        }
    };
    endings.failed.iter().for_each(|record| count(&record.kind, KindMetrics::work_failed));
    endings.rescued.iter().for_each(|kind| count(kind, KindMetrics::attempt_rescued));
}

/// Gauges the queues of the registered kinds until `supervisor` stops. Without a recorder, it does
/// nothing.
pub(super) fn spawn_queue_gauges(shared: &Arc<Shared>, supervisor: &Supervisor) {
    let kinds: Vec<_> = shared.registry.lock().kinds.keys().copied().collect();
    let gauges: BTreeMap<_, _> = kinds
        .into_iter()
        .filter_map(|kind| Some((kind, QueueGauges::if_recorded(kind)?)))
        .collect();
    if gauges.is_empty() {
        return;
    }
    let (shared, supervisor) = (shared.clone(), supervisor.clone());
    tokio::spawn(async move {
        tokio::select! {
            _ = supervisor.stopped() => {}
            () = gauge_queues(&shared, &gauges) => {}
        }
    });
}

async fn gauge_queues(shared: &Shared, gauges: &BTreeMap<&'static str, QueueGauges>) {
    let mut retry = StoreRetry::new("measure its queues");
    loop {
        let measure = MeasureQueues { kinds: gauges.keys().copied().collect(), limit: GAUGE_LIMIT };
        match with_timeout(OP_TIMEOUT, shared.store.run(measure)).await {
            Ok(figures) => {
                retry.succeeded();
                for (kind, queue) in &figures.kinds {
                    if let Some(gauges) = gauges.get(&**kind) {
                        gauges.set(queue, figures.now);
                    }
                }
            }
            // The next reading is soon enough for another try.
            Err(error) => _ = retry.failed(&error),
        }
        sleep(GAUGE_INTERVAL).await;
    }
}
