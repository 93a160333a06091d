//! Bringing the outside into a mailbox: a future's result, a stream's items, another worker's end.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use futures_core::Stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::scoped_task::{self, CancelToken, EndsWithCreator};
use crate::error::WorkerId;
use crate::worker::{AsyncJob, Call, Captures, Exit, Function, TellGuard, Worker};

/// How many of a stream's items may be queued or running.
const WINDOW: usize = 32;

/// A future, stream or watch that feeds a worker from a task of its own.
///
/// Dropping it does not end the feed. It does not keep the worker alive, and ends when that does.
/// One that a job or hook begins for its own worker ends with that state.
#[derive(Clone, Debug)]
pub struct Feed(CancelToken);

impl Feed {
    /// Drops the future or stream. What it has already put into the mailbox still runs.
    pub fn cancel(&self) {
        self.0.cancel();
    }
}

impl<S: 'static> Worker<S> {
    /// Awaits `future` while the worker serves other jobs, then runs `job` on its output.
    ///
    /// ```
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), workhive::Error> {
    /// let pages = Worker::spawn(Vec::new());
    /// pages.pipe(async { "a slow download" }, Vec::push);
    ///
    /// # tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    /// assert_eq!(pages.call((), |pages, ()| pages.len()).await?, 1);
    /// # Ok(()) }
    /// ```
    pub fn pipe<T, O>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
        job: fn(&mut S, T) -> O,
    ) -> Feed
    where
        T: Send + 'static,
        O: Send + 'static,
    {
        self.pipe_into(future, Function::Pointer(job), true)
    }

    /// [`pipe`](Self::pipe) with an async job.
    pub fn pipe_async<T, O, F>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
        job: F,
    ) -> Feed
    where
        T: Send + 'static,
        O: Send + 'static,
        F: AsyncFnOnce(&mut S, T) -> O + for<'s> AsyncJob<'s, S, T, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.pipe_into(future, Function::from_async(job), true)
    }

    /// Runs `job` on each item of `stream`, in order. The stream is polled only while fewer than 32
    /// of its items are unfinished, so a slow worker slows it down and other senders still find
    /// room.
    ///
    /// No job runs when the stream ends. To get one, wrap the items in `Some` and append a `None`:
    ///
    /// ```
    /// # use futures::{StreamExt, stream};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), workhive::Error> {
    /// let log = workhive::Worker::spawn(Vec::new());
    /// let lines = stream::iter(["one", "two"]).map(Some).chain(stream::iter([None]));
    /// log.attach(lines, |log, line| log.push(line.unwrap_or("the end")));
    /// # tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    /// # assert_eq!(log.call((), |log, ()| log.clone()).await?, ["one", "two", "the end"]);
    /// # Ok(()) }
    /// ```
    pub fn attach<T, O>(
        &self,
        stream: impl Stream<Item = T> + Send + 'static,
        job: fn(&mut S, T) -> O,
    ) -> Feed
    where
        T: Send + 'static,
        O: Send + 'static,
    {
        self.attach_to(stream, Function::Pointer(job))
    }

    /// [`attach`](Self::attach) with an async job.
    pub fn attach_async<T, O, F>(
        &self,
        stream: impl Stream<Item = T> + Send + 'static,
        job: F,
    ) -> Feed
    where
        T: Send + 'static,
        O: Send + 'static,
        F: AsyncFnOnce(&mut S, T) -> O + for<'s> AsyncJob<'s, S, T, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.attach_to(stream, Function::from_async(job))
    }

    /// Runs `job` with `other`'s id and the cause when `other` has ended, or at once if it already
    /// has. A restart is no end. Neither worker keeps the other alive.
    pub fn watch<T: 'static, O: Send + 'static>(
        &self,
        other: &Worker<T>,
        job: fn(&mut S, (WorkerId, Exit)) -> O,
    ) -> Feed {
        self.pipe_into(end_of(other), Function::Pointer(job), false)
    }

    /// [`watch`](Self::watch) with an async job.
    pub fn watch_async<T: 'static, O: Send + 'static, F>(&self, other: &Worker<T>, job: F) -> Feed
    where
        F: AsyncFnOnce(&mut S, (WorkerId, Exit)) -> O
            + for<'s> AsyncJob<'s, S, (WorkerId, Exit), O>,
    {
        let () = Captures::<F>::NOTHING;
        self.pipe_into(end_of(other), Function::from_async(job), false)
    }

    /// If `is_data` is set, an output that the worker refuses is reported as a dead letter.
    fn pipe_into<T: Send + 'static, O: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
        function: Function<S, T, O>,
        is_data: bool,
    ) -> Feed {
        let core = self.core().clone();
        Feed(scoped_task::spawn(self.core(), EndsWithCreator::IfToSelf, |_| async move {
            let job = function.with(future.await);
            if let (Err(error), true) = (Call::new(&core, job).tell().await, is_data) {
                drop(core.failure(error));
            }
        }))
    }

    fn attach_to<T: Send + 'static, O: Send + 'static>(
        &self,
        stream: impl Stream<Item = T> + Send + 'static,
        function: Function<S, T, O>,
    ) -> Feed {
        let core = self.core().clone();
        Feed(scoped_task::spawn(self.core(), EndsWithCreator::IfToSelf, |_| async move {
            let (mut stream, window) = (pin!(stream), Arc::new(Semaphore::new(WINDOW)));
            while let Ok(permit) = window.clone().acquire_owned().await {
                // An item that the worker would refuse is better left in the stream.
                let next = poll_fn(|cx| {
                    if core.is_open() { stream.as_mut().poll_next(cx) } else { Poll::Ready(None) }
                });
                let Some(item) = next.await else { return };
                if let Err(error) = Call::new(&core, function.with(item)).tell_with(permit).await {
                    return drop(core.failure(error));
                }
            }
        }))
    }
}

fn end_of<T>(worker: &Worker<T>) -> impl Future<Output = (WorkerId, Exit)> + use<T> {
    let (id, stopped) = (worker.id(), worker.stopped());
    async move { (id, stopped.await) }
}

/// Each item of a stream holds a permit of the [`WINDOW`] until its job has ended.
impl TellGuard for OwnedSemaphorePermit {}
