//! Messages, for senders that must not know the actor's type.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::worker::{AnyWorker, Call, Captures, Core, Function, Job, Worker};

/// A value that a [`Handler`] answers. [`#[derive(Message)]`](macro@crate::Message) implements it.
pub trait Message: Send + 'static {
    /// The answer.
    type Reply: Send + 'static;

    /// The derive registers the reply's type here, so that an unread `Err` can be reported.
    #[doc(hidden)]
    #[inline]
    fn __register_reply()
    where
        Self: Sized,
    {
    }
}

/// A state that answers the message `M`.
///
/// ```
/// use workhive::{Handler, Message, Recipient, Worker};
///
/// struct Add(u64);
///
/// impl Message for Add {
///     type Reply = u64;
/// }
///
/// struct Counter(u64);
///
/// impl Handler<Add> for Counter {
///     async fn handle(&mut self, Add(n): Add) -> u64 {
///         self.0 += n;
///         self.0
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let counter = Worker::spawn(Counter(0));
/// assert_eq!(counter.send(Add(1)).await?, 1);
///
/// let adder: Recipient<Add> = counter.recipient();
/// assert_eq!(adder.send(Add(2)).await?, 3);
/// # Ok(()) }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not handle the message `{M}`",
    note = "write `impl Handler<{M}> for {Self}`"
)]
pub trait Handler<M: Message>: Sized + 'static {
    /// Handles one message, as an async job.
    fn handle(&mut self, message: M) -> impl Future<Output = M::Reply> + Send;
}

impl<S: 'static> Worker<S> {
    /// Addresses `message` to this worker's [`Handler`].
    pub fn send<M: Message>(&self, message: M) -> Call<'_, Job<S, M, M::Reply>>
    where
        S: Handler<M>,
    {
        self.submit(Function::from_async(handle::<S, M>).with(message))
    }

    /// A handle that sends only `M`, to this worker's [`Handler`].
    pub fn recipient<M: Message>(&self) -> Recipient<M>
    where
        S: Handler<M>,
    {
        Recipient::of(self.core(), ErasedHandler::of(|| Function::erased_async(S::handle)))
    }
}

/// The job of [`Worker::send`]. It registers the reply's type on the worker, which keeps that off
/// the send path.
#[inline]
fn handle<S: Handler<M>, M: Message>(
    state: &mut S,
    message: M,
) -> impl Future<Output = M::Reply> + Send {
    M::__register_reply();
    state.handle(message)
}

/// A handler with the type of its worker's state erased. It turns a message into a job.
///
/// The trait object keeps `M::Reply` out of the fields of `Recipient` and `Topic`. Otherwise, for a
/// message such as `Line<&'static str>`, a future that holds either across an await would not be
/// `Send`.
pub(super) struct ErasedHandler<M: Message>(&'static dyn MakeFunction<M>);

trait MakeFunction<M: Message>: Sync {
    fn function(&self) -> Function<(), M, M::Reply>;
}

impl<M: Message, F: Fn() -> Function<(), M, M::Reply> + Sync> MakeFunction<M> for F {
    fn function(&self) -> Function<(), M, M::Reply> {
        self()
    }
}

impl<M: Message> ErasedHandler<M> {
    fn of(function: impl MakeFunction<M> + 'static) -> Self {
        M::__register_reply();
        // The closure captures nothing, so the box allocates nothing and nothing leaks.
        Self(Box::leak(Box::new(function)))
    }

    pub(super) fn job_for(&self, message: M) -> Job<(), M, M::Reply> {
        self.0.function().with(message)
    }
}

impl<M: Message> Clone for ErasedHandler<M> {
    fn clone(&self) -> Self {
        Self(self.0)
    }
}

/// A strong handle to any worker that answers the message `M`.
///
/// With the `tower` feature it is a `tower::Service<M>`, which is ready when it holds a place in
/// the mailbox.
pub struct Recipient<M: Message> {
    pub(super) worker: AnyWorker,
    pub(super) handler: ErasedHandler<M>,
    #[cfg(feature = "tower")]
    pub(super) permit: crate::worker::Permit,
}

impl<M: Message> Recipient<M> {
    /// A recipient whose messages go to a sync `job`, which must capture nothing. Unlike a
    /// [`Handler`], that costs no allocation per message and suits a state that is not `Send`.
    ///
    /// ```
    /// use workhive::{Message, Recipient, Worker};
    ///
    /// struct Line(String);
    ///
    /// impl Message for Line {
    ///     type Reply = ();
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
    /// let lines = Worker::spawn(Vec::new());
    /// let log = Recipient::new(&lines, |lines, Line(line)| lines.push(line));
    /// log.send(Line("started".into())).await?;
    /// # Ok(()) }
    /// ```
    pub fn new<S: 'static, F>(worker: &Worker<S>, job: F) -> Self
    where
        F: Fn(&mut S, M) -> M::Reply + Copy + Send + Sync + 'static,
    {
        let () = Captures::<F>::NOTHING;
        Self::of(worker.core(), ErasedHandler::of(move || Function::erased_sync(job)))
    }

    fn of(core: &Arc<Core>, handler: ErasedHandler<M>) -> Self {
        Self {
            worker: AnyWorker::new(core),
            handler,
            #[cfg(feature = "tower")]
            permit: crate::worker::Permit::default(),
        }
    }

    /// Addresses `message` to the worker.
    pub fn send(&self, message: M) -> Call<'_, Job<(), M, M::Reply>> {
        self.worker.submit(self.handler.job_for(message))
    }

    /// The worker that gets the messages.
    pub fn worker(&self) -> &AnyWorker {
        &self.worker
    }
}

// A recipient is a handle plus a handler that captures nothing, so a panic cannot leave it half
// changed.
impl<M: Message> UnwindSafe for Recipient<M> {}
impl<M: Message> RefUnwindSafe for Recipient<M> {}

impl<M: Message> Clone for Recipient<M> {
    fn clone(&self) -> Self {
        Self::of(self.worker.core(), self.handler.clone())
    }
}

impl<M: Message> fmt::Debug for Recipient<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recipient({})", self.worker.core().label())
    }
}
