//! Bringing the outside into a mailbox: a future's result, a stream's items, another worker's end.

use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use futures_core::Stream;
use futures_core::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::scoped_task::{self, CancelToken, EndsWithCreator};
use super::traits::Handle;
use crate::error::{ErrorKind, WorkerId};
use crate::worker::{AsyncJob, Call, Captures, Exit, Function, Route, TellGuard, Worker};

/// How many of a stream's items may be queued or running.
const WINDOW: u32 = 32;

/// A future, stream or watch that feeds a worker from a task of its own.
///
/// Dropping it does not end the feed. It ends when the worker does, and keeps the worker alive only
/// if [told to](FeedBuilder::keep_alive). One that a job or hook begins for its own worker ends
/// with that state.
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
    /// To run a job when the stream ends, or to keep the worker alive until then, use
    /// [`feed`](Self::feed).
    pub fn attach<T, O>(
        &self,
        stream: impl Stream<Item = T> + Send + 'static,
        job: fn(&mut S, T) -> O,
    ) -> Feed
    where
        T: Send + 'static,
        O: Send + 'static,
    {
        self.feed(stream).attach(job)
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
        self.feed(stream).attach_function(Function::from_async(job))
    }

    /// Starts the settings for a feed of `stream`'s items, which can keep this worker alive and send
    /// a call when the stream ends.
    ///
    /// ```
    /// use futures::stream;
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let (promise, total) = workhive::promise();
    /// let sum = Worker::spawn(0);
    /// sum.feed(stream::iter([1, 2, 3]))
    ///     .keep_alive()
    ///     .on_end(sum.call(promise, |sum, promise| promise.set(*sum)))
    ///     .attach(|sum, n| *sum += n);
    /// drop(sum);
    /// assert_eq!(total.await?, 6);
    /// # Ok(()) }
    /// ```
    pub fn feed<I: Stream>(&self, stream: I) -> FeedBuilder<'_, S, I> {
        FeedBuilder { worker: self, stream, keeps_alive: false, on_end: None }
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
}

/// The settings of a stream's feed. Made by [`Worker::feed`], which has an example.
#[must_use = "the stream is not read until `attach` is called"]
pub struct FeedBuilder<'a, S, I> {
    worker: &'a Worker<S>,
    stream: I,
    keeps_alive: bool,
    on_end: Option<BoxFuture<'static, ()>>,
}

impl<S: 'static, T: Send + 'static, I: Stream<Item = T> + Send + 'static> FeedBuilder<'_, S, I> {
    /// Makes the feed a handle to the worker until the feed ends, and keeps the worker from a
    /// registry's idle time-out. The worker can still be terminated.
    ///
    /// This cannot revive a worker whose last handle is gone. So if a start hook begins the feed,
    /// keep the spawner's handle until the worker has [`started`](Worker::started).
    pub fn keep_alive(mut self) -> Self {
        self.keeps_alive = true;
        self
    }

    /// Sends `call` as a tell when the stream has ended and the jobs of all its items have too. The
    /// call may be for any worker, and replaces an earlier one.
    ///
    /// Nothing is sent if the feed ends first: because it is cancelled, its stream panics, or its
    /// worker stops taking jobs. What must happen in every case belongs in a stop hook.
    pub fn on_end<R: Route>(mut self, call: Call<'_, R>) -> Self {
        let (core, call) = call.detach();
        self.on_end = Some(Box::pin(async move {
            let sent = call.to(&core).tell().await;
            if let Some(error) = sent.err().filter(|error| error.kind() != ErrorKind::Terminated) {
                drop(core.failure(error));
            }
        }));
        self
    }

    /// Begins the feed, which runs `job` on each item as [`Worker::attach`] does.
    pub fn attach<O: Send + 'static>(self, job: fn(&mut S, T) -> O) -> Feed {
        self.attach_function(Function::Pointer(job))
    }

    /// [`attach`](Self::attach) with an async job.
    pub fn attach_async<O: Send + 'static, F>(self, job: F) -> Feed
    where
        F: AsyncFnOnce(&mut S, T) -> O + for<'s> AsyncJob<'s, S, T, O>,
    {
        let () = Captures::<F>::NOTHING;
        self.attach_function(Function::from_async(job))
    }

    /// [`attach`](Self::attach) with a method of the actor's handle, which may be a concurrent or
    /// local job. Concurrent jobs begin in the order of their items, and at most 32 are under way.
    ///
    /// Options that `method` sets on its call are ignored. If it addresses another worker, the feed
    /// ends with a panic.
    pub fn attach_with<H, R>(self, method: for<'h> fn(&'h H, T) -> Call<'h, R>) -> Feed
    where
        H: Handle<State = S>,
        R: Route,
    {
        let worker = self.worker.downgrade();
        self.begin(move |item| Some(method(&worker.upgrade()?.into(), item).route_to(worker.id())))
    }

    fn attach_function<O: Send + 'static>(self, function: Function<S, T, O>) -> Feed {
        self.begin(move |item| Some(function.with(item)))
    }

    /// `make` gives `None` if the worker has lost its last handle.
    fn begin<R: Route>(self, make: impl Fn(T) -> Option<R> + Send + 'static) -> Feed {
        let Self { worker, stream, keeps_alive, on_end } = self;
        let core = worker.core().clone();
        let alive = keeps_alive.then(|| (worker.clone(), core.keep_in_use()));
        Feed(scoped_task::spawn(worker.core(), EndsWithCreator::IfToSelf, |_| async move {
            let _alive = alive;
            let (mut stream, window) = (pin!(stream), Arc::new(Semaphore::new(WINDOW as usize)));
            while let Ok(permit) = window.clone().acquire_owned().await {
                // An item that the worker would refuse is better left in the stream.
                let next = poll_fn(|cx| {
                    if core.is_open() { stream.as_mut().poll_next(cx) } else { Poll::Ready(None) }
                });
                let Some(item) = next.await else { break };
                let Some(job) = make(item) else { return drop(core.failure(core.closed())) };
                if let Err(error) = Call::new(&core, job).tell_with(permit).await {
                    return drop(core.failure(error));
                }
            }
            let Some(on_end) = on_end.filter(|_| core.is_open()) else { return };
            let _items_ended = window.acquire_many(WINDOW).await;
            if core.is_open() {
                on_end.await;
            }
        }))
    }
}

impl<S, I> fmt::Debug for FeedBuilder<'_, S, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FeedBuilder")
            .field("worker", self.worker)
            .field("keep_alive", &self.keeps_alive)
            .finish_non_exhaustive()
    }
}

fn end_of<T>(worker: &Worker<T>) -> impl Future<Output = (WorkerId, Exit)> + use<T> {
    let (id, stopped) = (worker.id(), worker.stopped());
    async move { (id, stopped.await) }
}

/// Each item of a stream holds a permit of the [`WINDOW`] until its job has ended.
impl TellGuard for OwnedSemaphorePermit {}
