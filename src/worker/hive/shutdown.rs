//! Stopping all the workers of a hive.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::park;
use crate::worker::core::{Core, HiveInner};
use crate::worker::exit::{Exit, Terminate};
use crate::worker::mailbox::{Phase, Signal};
use crate::worker::observe::WorkerInfo;
use crate::worker::stopped::Stopped;

/// How long past the deadline the workers that did not cause the delay have for their stop hooks.
const LAST_GRACE: Duration = Duration::from_millis(100);

/// The future of [`Hive::shutdown`](crate::Hive::shutdown). The shutdown goes on if it is dropped.
#[derive(Debug)]
pub struct Shutdown(JoinHandle<ShutdownReport>);

/// How a hive's shutdown went.
#[derive(Clone, Debug)]
pub struct ShutdownReport {
    cut_off: Vec<WorkerInfo>,
}

impl ShutdownReport {
    fn clean() -> Self {
        Self { cut_off: Vec::new() }
    }

    /// The workers that were not done in time, as they were just before they were terminated. A
    /// thread worker among them may still be inside a blocking job.
    pub fn cut_off(&self) -> &[WorkerInfo] {
        &self.cut_off
    }
}

impl Shutdown {
    pub(super) fn begin(hive: &Arc<HiveInner<Core>>, deadline: Duration) -> Self {
        hive.begin_shutdown();
        let _entered = hive.runtime.enter();
        let hive = hive.clone();
        let draining = timeout(deadline, drain(hive.clone()));
        Self(tokio::spawn(async move {
            match draining.await {
                Ok(()) => ShutdownReport::clean(),
                Err(_) => kill_remaining(&hive).await,
            }
        }))
    }

    /// Blocks this thread until the shutdown has ended. Another thread must be driving the hive's
    /// runtime.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> ShutdownReport {
        park::wait(self)
    }
}

impl Future for Shutdown {
    type Output = ShutdownReport;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<ShutdownReport> {
        // The task is lost only with its runtime, which ends the workers too.
        Pin::new(&mut self.0).poll(cx).map(|report| report.unwrap_or(ShutdownReport::clean()))
    }
}

impl HiveInner<Core> {
    /// Until `end_shutdown`, every worker, even a new worker, takes jobs only from other workers,
    /// unless it is marked `stop_last`.
    fn begin_shutdown(&self) {
        self.table.lock().shutdowns += 1;
        for core in self.list().iter().filter(|core| !core.config.stops_last) {
            core.mailbox.advance_phase(Phase::WorkersOnly);
        }
        self.shutdown_began.notify_waiters();
    }

    fn begin_stopping(&self) {
        self.table.lock().stopping = true;
    }

    /// Ends the shutdown and gives `true`, if every remaining worker `may_stay`.
    fn end_shutdown(&self, may_stay: impl Fn(&Core) -> bool) -> bool {
        let mut table = self.table.lock();
        let done = table.workers.iter().all(|(_, core)| may_stay(core));
        table.shutdowns -= usize::from(done);
        table.stopping &= table.shutdowns > 0;
        done
    }
}

async fn drain(hive: Arc<HiveInner<Core>>) {
    // A stop hook may spawn workers, hence the loop.
    while !hive.end_shutdown(|_| false) {
        hive.quiet_among(|core| !core.config.stops_last).await;
        hive.begin_stopping();
        // Supervisors stop their children, in an order of their own.
        let (children, others): (Vec<_>, Vec<_>) =
            hive.list().into_iter().partition(|core| core.config.supervised);
        let (last, first): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|core| core.config.stops_last);
        let groups = if first.is_empty() && children.is_empty() {
            vec![last]
        } else {
            vec![first, children]
        };
        for wave in groups.into_iter().flat_map(waves) {
            wave.iter().for_each(|core| core.terminate(Terminate::Drain));
            all_stopped(wave).await;
        }
    }
}

/// Groups workers by the type of their state. Types stop in reverse order of first spawn: spawn a
/// `Db`, then a `Cache`, and all caches stop first.
fn waves(oldest_first: Vec<Arc<Core>>) -> Vec<Vec<Arc<Core>>> {
    let mut by_type = HashMap::<_, Vec<_>>::new();
    for core in oldest_first {
        by_type.entry(core.state_type_id()).or_default().push(core);
    }
    let mut waves: Vec<_> = by_type.into_values().collect();
    waves.sort_unstable_by_key(|wave| Reverse(wave[0].id));
    waves
}

/// Ends a shutdown whose deadline has passed: kills the busy workers, and gives the others
/// [`LAST_GRACE`] to stop.
async fn kill_remaining(hive: &HiveInner<Core>) -> ShutdownReport {
    let mut report = ShutdownReport::clean();
    let is_killed = |core: &Core| core.mailbox.signals().has(Signal::ABORT_ALL);
    let mut kill = |workers: &[Arc<Core>]| {
        let late = workers.iter().filter(|core| !is_killed(core));
        report.cut_off.extend(late.map(|core| core.info()));
        workers.iter().for_each(|core| core.kill(Exit::Terminated));
    };
    // Nothing can stop a thread in a blocking job, so a killed thread worker is not waited for.
    let ending =
        || hive.list().into_iter().filter(|core| core.config.thread.is_none() || !is_killed(core));

    // A busy supervisor is waiting for a child, and killing it would kill its idle children too. A
    // child may be marked `stop_last`, so a supervisor gets as long as such workers do.
    let goes_last = |core: &Core| core.config.stops_last || core.config.supervises;

    hive.begin_stopping();
    let (busy, idle): (Vec<_>, Vec<_>) = hive
        .list()
        .into_iter()
        .filter(|core| !core.config.stops_last)
        .partition(|core| core.load() > 0 && !core.config.supervises);
    kill(&busy);
    idle.iter().for_each(|core| core.terminate(Terminate::Drain));
    let (last, others): (Vec<_>, Vec<_>) = ending().partition(|core| goes_last(core));
    let _ = timeout(LAST_GRACE, all_stopped(others)).await;
    last.iter().for_each(|core| core.terminate(Terminate::Drain));
    let _ = timeout(LAST_GRACE, all_stopped(last)).await;
    while !hive.end_shutdown(is_killed) {
        kill(&hive.list());
        let _ = timeout(LAST_GRACE, all_stopped(ending().collect())).await;
    }
    report
}

async fn all_stopped(workers: Vec<Arc<Core>>) {
    for core in workers {
        Stopped::new(core).await;
    }
}
