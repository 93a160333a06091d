//! Stopping all the workers of a hive.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::error::Error;
use crate::park;
use crate::worker::core::{Core, HiveInner};
use crate::worker::exit::{Exit, Terminate};
use crate::worker::mailbox::{Phase, Signal};
use crate::worker::observe::{WorkerInfo, WorkerState};
use crate::worker::stopped::Stopped;

/// How long past the deadline the workers that did not cause the delay have for their stop hooks.
const LAST_GRACE: Duration = Duration::from_millis(100);

/// The settings of a shutdown, for [`Hive::shutdown_with`](crate::Hive::shutdown_with).
///
/// ```
/// use std::time::Duration;
/// use workhive::{Hive, ShutdownOptions};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let options =
///     ShutdownOptions::new(Duration::from_secs(30)).reserve_for_stop_hooks(Duration::from_secs(5));
/// assert!(Hive::current().shutdown_with(options).await.is_clean());
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use = "pass it to `Hive::shutdown_with`"]
pub struct ShutdownOptions {
    deadline: Duration,
    reserve: Duration,
}

impl ShutdownOptions {
    /// A shutdown that cuts off the workers that are not done within `deadline`.
    pub fn new(deadline: Duration) -> Self {
        Self { deadline, reserve: Duration::ZERO }
    }

    /// Keeps the last `reserve` of the deadline for stop hooks. The default is none, so that jobs
    /// can use up the whole deadline.
    ///
    /// Workers that are still busy when only `reserve` is left get [`Terminate::Now`], and are
    /// reported as [cut off](ShutdownReport::cut_off). Their stop hooks run, and the other workers
    /// stop in the usual order. A reserve that is longer than the deadline leaves jobs no time.
    pub fn reserve_for_stop_hooks(mut self, reserve: Duration) -> Self {
        self.reserve = reserve;
        self
    }
}

/// The future of [`Hive::shutdown`](crate::Hive::shutdown). The shutdown goes on if it is dropped.
#[derive(Debug)]
pub struct Shutdown(JoinHandle<ShutdownReport>);

/// How a hive's shutdown went.
#[derive(Clone, Debug)]
pub struct ShutdownReport {
    cut_off: Vec<WorkerInfo>,
    failures: Vec<Error>,
}

impl ShutdownReport {
    fn clean() -> Self {
        Self { cut_off: Vec::new(), failures: Vec::new() }
    }

    /// The workers that were not done in time, as they were just before they were terminated. A
    /// thread worker among them may still be inside a blocking job.
    pub fn cut_off(&self) -> &[WorkerInfo] {
        &self.cut_off
    }

    /// What failed during the shutdown, oldest first: each stop hook and destructor that failed or
    /// panicked, and each other failure that ended a worker. Each error
    /// [names its worker](Error::worker_name).
    pub fn failures(&self) -> &[Error] {
        &self.failures
    }

    /// Whether no worker was [cut off](Self::cut_off) and nothing [failed](Self::failures).
    pub fn is_clean(&self) -> bool {
        self.cut_off.is_empty() && self.failures.is_empty()
    }
}

impl Shutdown {
    pub(super) fn begin(hive: &Arc<HiveInner<Core>>, options: ShutdownOptions) -> Self {
        let ShutdownOptions { deadline, reserve } = options;
        let earlier_failures = hive.begin_shutdown();
        let _entered = hive.runtime.enter();
        let hive = hive.clone();
        // Unlike a sum of times, `sleep` cannot overflow.
        let after = |duration| sleep(duration).deadline();
        let jobs_end = (!reserve.is_zero()).then(|| after(deadline.saturating_sub(reserve)));
        let end = after(deadline);
        Self(tokio::spawn(async move {
            let mut cut_off = Vec::new();
            let mut failures = match timeout_at(end, drain(&hive, jobs_end, &mut cut_off)).await {
                Ok(failures) => failures,
                Err(_) => kill_remaining(&hive, &mut cut_off).await,
            };
            // A worker can be cut off twice, and a stop hook's failure is often the exit as well.
            let (mut workers, mut errors) = (HashSet::new(), HashSet::new());
            cut_off.retain(|worker| workers.insert(worker.id()));
            failures.drain(..earlier_failures);
            failures.retain(|error| errors.insert(error.identity()));
            ShutdownReport { cut_off, failures }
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
    /// unless it is marked `stop_last`. Gives how many failures other shutdowns have seen so far.
    fn begin_shutdown(&self) -> usize {
        let mut table = self.table.lock();
        table.shutdowns += 1;
        let earlier_failures = table.failures.len();
        drop(table);
        for core in self.list().iter().filter(|core| !core.config.stops_last) {
            core.mailbox.advance_phase(Phase::WorkersOnly);
        }
        self.shutdown_began.notify_waiters();
        earlier_failures
    }

    fn begin_stopping(&self) {
        self.table.lock().stopping = true;
    }

    /// Ends the shutdown and gives the hive's failures, if every remaining worker `may_stay`.
    fn end_shutdown(&self, may_stay: impl Fn(&Core) -> bool) -> Option<Vec<Error>> {
        let mut table = self.table.lock();
        if !table.workers.iter().all(|(_, core)| core.config.is_latecomer || may_stay(core)) {
            return None;
        }
        table.shutdowns -= 1;
        let is_last = table.shutdowns == 0;
        table.stopping &= !is_last;
        Some(if is_last { mem::take(&mut table.failures) } else { table.failures.clone() })
    }

    /// The workers that a shutdown must stop, oldest first.
    fn to_stop(&self) -> Vec<Arc<Core>> {
        let mut workers = self.list();
        workers.retain(|core| !core.config.is_latecomer);
        workers
    }
}

/// Stops the workers in order, and gives the hive's failures. Workers that are still busy at
/// `jobs_end` are terminated and added to `cut_off`.
async fn drain(
    hive: &HiveInner<Core>,
    mut jobs_end: Option<Instant>,
    cut_off: &mut Vec<WorkerInfo>,
) -> Vec<Error> {
    // A stop hook may spawn workers, hence the loop.
    loop {
        if let Some(failures) = hive.end_shutdown(|_| false) {
            return failures;
        }
        let quiet = hive.quiet_among(|core| !core.config.stops_last);
        let is_quiet = if let Some(jobs_end) = jobs_end.take() {
            timeout_at(jobs_end, quiet).await.is_ok()
        } else {
            quiet.await;
            true
        };
        hive.begin_stopping();
        let mut workers = hive.to_stop();
        if !is_quiet {
            terminate_busy(&mut workers, cut_off);
        }
        // Supervisors stop their children, in an order of their own.
        let (children, others): (Vec<_>, Vec<_>) =
            workers.into_iter().partition(|core| core.config.supervised);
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

/// Terminates the `workers` that are running jobs, and adds them to `cut_off`. The threads among
/// them leave `workers`, since a blocking job must not delay the stop hooks of others.
fn terminate_busy(workers: &mut Vec<Arc<Core>>, cut_off: &mut Vec<WorkerInfo>) {
    workers.retain(|core| {
        let info = core.info();
        let is_exempt = core.config.stops_last || core.config.supervises;
        if is_exempt || core.load() == 0 || info.state() == WorkerState::Stopping {
            return true;
        }
        cut_off.push(info);
        core.terminate(Terminate::Now);
        core.config.thread.is_none()
    });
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
/// [`LAST_GRACE`] to stop. Gives the hive's failures.
async fn kill_remaining(hive: &HiveInner<Core>, cut_off: &mut Vec<WorkerInfo>) -> Vec<Error> {
    let is_killed = |core: &Core| core.mailbox.signals().has(Signal::ABORT_ALL);
    let mut kill = |workers: &[Arc<Core>]| {
        let late = workers.iter().filter(|core| !is_killed(core));
        cut_off.extend(late.map(|core| core.info()));
        workers.iter().for_each(|core| core.kill(Exit::Terminated));
    };
    // Nothing can stop a thread in a blocking job, so a killed thread worker is not waited for.
    let ending = || {
        hive.to_stop().into_iter().filter(|core| core.config.thread.is_none() || !is_killed(core))
    };

    // A busy supervisor is waiting for a child, and killing it would kill its idle children too. A
    // child may be marked `stop_last`, so a supervisor gets as long as such workers do.
    let goes_last = |core: &Core| core.config.stops_last || core.config.supervises;

    hive.begin_stopping();
    let (busy, idle): (Vec<_>, Vec<_>) = hive
        .to_stop()
        .into_iter()
        .filter(|core| !core.config.stops_last)
        .partition(|core| core.load() > 0 && !core.config.supervises);
    kill(&busy);
    idle.iter().for_each(|core| core.terminate(Terminate::Drain));
    let (last, others): (Vec<_>, Vec<_>) = ending().partition(|core| goes_last(core));
    let _ = timeout(LAST_GRACE, all_stopped(others)).await;
    last.iter().for_each(|core| core.terminate(Terminate::Drain));
    let _ = timeout(LAST_GRACE, all_stopped(last)).await;
    loop {
        if let Some(failures) = hive.end_shutdown(is_killed) {
            return failures;
        }
        kill(&hive.to_stop());
        let _ = timeout(LAST_GRACE, all_stopped(ending().collect())).await;
    }
}

async fn all_stopped(workers: Vec<Arc<Core>>) {
    for core in workers {
        Stopped::new(core).await;
    }
}
