//! Running a function at once, in place of any earlier run of the same id.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::handle::Scheduler;
use crate::{Promise, Reply, Stopped, Worker, WorkerId, current, promise};

/// The latest run of each id that has not ended.
#[derive(Default)]
pub(super) struct InstantRuns(Mutex<HashMap<String, Latest>>);

struct Latest {
    worker: WorkerId,
    ended: Stopped,
    /// Dropping it tells the run that it is superseded.
    _reign: Promise<()>,
}

/// The state of a run's worker, which frees the id when the worker ends.
struct Tenure {
    runs: Arc<InstantRuns>,
    id: String,
}

impl Scheduler {
    /// Runs `function(input)` at once and gives its result. Nothing is stored or retried, no limit
    /// or constraint applies, and the scheduler need not have started.
    ///
    /// An earlier `run_now` with the same `id` is cancelled first: its reply gives
    /// [`Cancelled`](crate::ErrorKind::Cancelled), and its future is dropped before this one
    /// begins.
    ///
    /// ```
    /// use workhive::{ErrorKind, scheduler::Scheduler};
    ///
    /// # #[cfg(not(feature = "sqlite"))] fn main() {}
    /// # #[cfg(feature = "sqlite")]
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let scheduler = Scheduler::in_memory().await?;
    /// let stale = scheduler.run_now("search", "wor", async |_| std::future::pending::<usize>().await);
    /// let fresh = scheduler.run_now("search", "work", async |text| text.len());
    /// assert_eq!(stale.await.unwrap_err().kind(), ErrorKind::Cancelled);
    /// assert_eq!(fresh.await?, 4);
    /// # Ok(()) }
    /// ```
    ///
    /// As with a job, a `function` that captures is a compile error.
    ///
    /// ```compile_fail,E0080
    /// fn search(scheduler: &workhive::scheduler::Scheduler, text: String) {
    ///     scheduler.run_now("search", (), move |()| async move { text.len() });
    /// }
    /// # std::hint::black_box(search as fn(_, _));
    /// ```
    pub fn run_now<I, F, Fut>(
        &self,
        id: impl Into<String>,
        input: I,
        function: F,
    ) -> Reply<Fut::Output>
    where
        I: Send + 'static,
        F: FnOnce(I) -> Fut + Send + 'static,
        Fut: Future<Output: Send + 'static> + Send + 'static,
    {
        const {
            assert!(
                size_of::<F>() == 0,
                "`run_now` must capture nothing: pass what it needs as its input"
            );
        }
        let (id, runs) = (id.into(), self.instant_runs());
        let _entered = self.shared().runtime.enter();
        let tenure = Tenure { runs: runs.clone(), id: id.clone() };
        let worker = Worker::builder().name("workhive.run-now").spawn(tenure);

        let (reign, superseded) = promise();
        let latest = Latest { worker: worker.id(), ended: worker.stopped(), _reign: reign };
        let earlier = runs.0.lock().insert(id, latest).map(|earlier| earlier.ended);
        let run = async move {
            if let Some(earlier) = earlier {
                earlier.await;
            }
            tokio::select! {
                biased;
                _ = superseded => None,
                output = async { function(input).await } => Some(output),
            }
        };
        worker
            .call_async(run, async |_, run| run.await.map_or_else(cancelled, Reply::ready))
            .deferred()
            .start()
    }
}

fn cancelled<O>() -> Reply<O> {
    let (_promise, reply) = promise();
    reply.cancel();
    reply
}

impl Drop for Tenure {
    fn drop(&mut self) {
        let me = current().map(|me| me.id());
        let mut runs = self.runs.0.lock();
        if runs.get(&self.id).map(|latest| latest.worker) == me {
            runs.remove(&self.id);
        }
    }
}
