//! Running a function at once, in place of any earlier run of the same id.

use crate::scheduler::client::Scheduler;
use crate::{Reply, promise};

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
    /// # #[cfg(not(feature = "sqlite-store"))] fn main() {}
    /// # #[cfg(feature = "sqlite-store")]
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
        let _entered = self.shared().runtime.enter();
        let (worker, superseded, earlier) = self.run_now_table().replace(id.into());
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
