//! Typed publish and subscribe.

use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::mem;
use std::panic::RefUnwindSafe;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll};

use futures_core::Stream;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::coop;

use super::message::{ErasedHandler, Message, Recipient};
use super::race::race;
use super::scoped_task::CancelToken;
use crate::error::{Error, ErrorKind, WorkerId};
use crate::worker::{Call, Core, ExitGuard, Until};

/// Sends a clone of each message to every subscriber. Clones of a topic are the same topic.
///
/// A slow subscriber stays subscribed. If it has no room, [`publish`](Self::publish) waits for it,
/// and [`try_publish`](Self::try_publish) skips it and counts the miss. A topic keeps no subscriber
/// alive, and forgets one that has ended.
///
/// ```
/// use workhive::{Message, Recipient, Topic, Worker};
///
/// #[derive(Clone)]
/// struct Price(u32);
///
/// impl Message for Price {
///     type Reply = ();
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let prices = Topic::new();
/// let highest = Worker::spawn(0);
/// prices.subscribe(&Recipient::new(&highest, |highest, Price(price)| *highest = price.max(*highest)));
///
/// prices.publish(Price(42)).await;
/// assert_eq!(highest.call((), |highest, ()| *highest).await?, 42);
/// # Ok(()) }
/// ```
pub struct Topic<M: Message>(Arc<Shared<M>>);

struct Shared<M: Message> {
    /// Held while `try_publish` sends, so that all subscribers see one order.
    subscribers: Mutex<BTreeMap<Key, Arc<Subscriber<M>>>>,
    /// Read and written under the lock of `subscribers`.
    closed: AtomicBool,
    streams_made: AtomicU64,
    missed: AtomicU64,
}

// If a message's `clone` panics, some subscribers already have the message, and the topic is
// intact.
impl<M: Message> RefUnwindSafe for Shared<M> {}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Worker(WorkerId),
    Stream(u64),
}

struct Subscriber<M: Message> {
    target: Target<M>,
    missed: Arc<AtomicU64>,
    /// Cancelled when the subscriber is unsubscribed, which frees the publishers that wait for it.
    subscription: CancelToken,
    /// The subscriber missed the last message, and a warning has been logged.
    behind: AtomicBool,
    /// Holds the callback that unsubscribes a worker when it ends.
    exit_guard: OnceLock<ExitGuard>,
}

enum Target<M: Message> {
    Worker(Arc<Core>, ErasedHandler<M>),
    Stream(mpsc::Sender<M>),
}

impl<M: Message + Clone> Topic<M> {
    /// A topic with no subscribers.
    pub fn new() -> Self {
        let zero = AtomicU64::default;
        Self(Arc::new(Shared {
            subscribers: Mutex::default(),
            closed: AtomicBool::new(false),
            streams_made: zero(),
            missed: zero(),
        }))
    }

    /// Sends later messages to `recipient`. A worker is subscribed once, however often this is
    /// called, so a start hook that runs again after a restart does not double its messages.
    pub fn subscribe(&self, recipient: &Recipient<M>) {
        let core = recipient.worker.core();
        let key = Key::Worker(core.id);
        let subscriber = self.0.add(key, Target::Worker(core.clone(), recipient.handler.clone()));
        let topic = Arc::downgrade(&self.0);
        let _ = subscriber
            .exit_guard
            .set(core.on_exit(Until::WorkerEnds, move || Shared::remove(&topic, key)));
    }

    /// Sends that worker no more messages. Those already in its mailbox still arrive, and a
    /// [`publish`](Self::publish) that waits for room there goes on without it.
    pub fn unsubscribe(&self, worker: WorkerId) {
        Shared::remove(&Arc::downgrade(&self.0), Key::Worker(worker));
    }

    /// Subscribes a stream that holds up to `capacity` messages.
    ///
    /// # Panics
    ///
    /// If `capacity` is 0.
    #[track_caller]
    pub fn stream(&self, capacity: usize) -> TopicStream<M> {
        assert!(capacity > 0, "a topic stream's capacity must be at least 1");
        let (sender, receiver) = mpsc::channel(capacity.min(Semaphore::MAX_PERMITS));
        let key = Key::Stream(self.0.streams_made.fetch_add(1, Ordering::Relaxed));
        let missed = self.0.add(key, Target::Stream(sender)).missed.clone();
        TopicStream { receiver, missed, topic: Arc::downgrade(&self.0), key }
    }

    /// Sends `message` to every subscriber that has room, without waiting, and gives their number.
    /// Each of the others misses it: that is counted, and logged once for each run of misses.
    ///
    /// The topic is locked meanwhile, so the message's `Clone` and `Drop` must not use it.
    pub fn try_publish(&self, message: M) -> usize {
        let subscribers = self.0.subscribers.lock();
        let (mut reached, mut fallen_behind) = (0, Vec::new());
        for to in subscribers.values() {
            let outcome = to.target.try_send_clone(&message);
            reached += usize::from(outcome.is_ok());
            if self.0.record(to, outcome) {
                fallen_behind.push(to.clone());
            }
        }
        // A `tracing` subscriber may publish the warning to this very topic, so unlock first.
        drop(subscribers);
        fallen_behind.iter().for_each(|to| to.target.warn_of_misses());
        reached
    }

    /// Sends `message` to every subscriber, and gives their number. Those that have room get it at
    /// once, and each of the others as soon as it has room, unless it is unsubscribed first. A worker
    /// for which that wait would be a deadlock misses it.
    ///
    /// A wait for a stream is outside deadlock detection. A job whose own worker reads the stream,
    /// as through [`attach`](crate::Worker::attach), must use [`try_publish`](Self::try_publish).
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has reached some of the subscribers.
    pub async fn publish(&self, message: M) -> usize {
        let subscribers: Vec<_> = self.0.subscribers.lock().values().cloned().collect();
        let (mut reached, mut waiting) = (0, Vec::new());
        let mut record = |to: &Subscriber<M>, outcome: Result<(), ErrorKind>| {
            reached += usize::from(outcome.is_ok());
            if self.0.record(to, outcome) {
                to.target.warn_of_misses();
            }
        };
        for to in subscribers {
            coop::consume_budget().await;
            if to.subscription.is_cancelled() {
                continue;
            }
            match to.target.try_send_clone(&message) {
                Err(ErrorKind::Full) => waiting.push(deliver(to, &message)),
                outcome => record(&to, outcome),
            }
        }
        poll_fn(|cx| {
            waiting.retain_mut(|delivery| {
                Pin::new(delivery).poll(cx).map(|(to, outcome)| record(&to, outcome)).is_pending()
            });
            if waiting.is_empty() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        reached
    }

    /// Unsubscribes everyone, for good and for all clones. Each stream ends after the messages that
    /// it holds, and any from a [`publish`](Self::publish) that has begun. A later stream is empty,
    /// and a later message reaches nobody.
    ///
    /// A server calls this when it begins to stop, so that responses which stream the topic end.
    ///
    /// ```
    /// use workhive::{Message, Topic};
    ///
    /// #[derive(Message, Clone, Debug, PartialEq)]
    /// struct Price(u32);
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let prices = Topic::new();
    /// let mut stream = prices.stream(8);
    /// prices.try_publish(Price(3));
    /// prices.close();
    /// assert_eq!((stream.recv().await, stream.recv().await), (Some(Price(3)), None));
    /// # }
    /// ```
    pub fn close(&self) {
        let mut subscribers = self.0.subscribers.lock();
        self.0.closed.store(true, Ordering::Relaxed);
        let _former = mem::take(&mut *subscribers);
        // Dropping the subscribers wakes the streams' readers, which must not find the lock held.
        drop(subscribers);
    }

    /// How many workers and streams are subscribed.
    pub fn subscriber_count(&self) -> usize {
        self.0.subscribers.lock().len()
    }

    /// How many messages its subscribers, past and present, have missed in all.
    pub fn missed(&self) -> u64 {
        self.0.missed.load(Ordering::Relaxed)
    }

    /// How many messages that worker has missed, or `None` if it is not subscribed.
    pub fn missed_by(&self, worker: WorkerId) -> Option<u64> {
        Some(self.0.subscribers.lock().get(&Key::Worker(worker))?.missed.load(Ordering::Relaxed))
    }
}

impl<M: Message> Shared<M> {
    fn add(&self, key: Key, target: Target<M>) -> Arc<Subscriber<M>> {
        let mut subscribers = self.subscribers.lock();
        let before = subscribers.get(&key);
        let (missed, subscription) =
            before.map(|it| (it.missed.clone(), it.subscription.clone())).unwrap_or_default();
        let subscriber = Arc::new(Subscriber {
            target,
            missed,
            subscription,
            behind: AtomicBool::new(false),
            exit_guard: OnceLock::new(),
        });
        if !self.closed.load(Ordering::Relaxed) {
            subscribers.insert(key, subscriber.clone());
        }
        subscriber
    }

    fn remove(topic: &Weak<Self>, key: Key) {
        let removed = topic.upgrade().and_then(|topic| topic.subscribers.lock().remove(&key));
        if let Some(subscriber) = removed {
            subscriber.subscription.cancel();
        }
    }

    /// Records the outcome of one send. Gives whether it is the first miss in a row, which is
    /// logged.
    fn record(&self, to: &Subscriber<M>, outcome: Result<(), ErrorKind>) -> bool {
        let missed = outcome.is_err_and(|kind| kind != ErrorKind::Terminated);
        let was_behind = to.behind.load(Ordering::Relaxed);
        to.behind.store(missed, Ordering::Relaxed);
        if missed {
            self.missed.fetch_add(1, Ordering::Relaxed);
            to.missed.fetch_add(1, Ordering::Relaxed);
        }
        missed && !was_behind
    }
}

impl<M: Message> Target<M> {
    fn warn_of_misses(&self) {
        let worker = match self {
            Self::Worker(core, _) => Some(core.name()),
            Self::Stream(_) => None,
        };
        tracing::warn!(
            topic = std::any::type_name::<M>(),
            worker,
            "a slow subscriber is missing messages"
        );
    }

    fn try_send_clone(&self, message: &M) -> Result<(), ErrorKind>
    where
        M: Clone,
    {
        match self {
            Self::Worker(core, handler) => {
                Call::new(core, handler.job_for(message.clone())).try_tell_with(())
            }
            Self::Stream(sender) => sender.try_send(message.clone()).map_err(|error| match error {
                TrySendError::Full(_) => ErrorKind::Full,
                TrySendError::Closed(_) => ErrorKind::Terminated,
            }),
        }
    }
}

/// Waits for room at the subscriber, and gives it back with the outcome. The outcome for one that is
/// unsubscribed meanwhile is `Terminated`.
fn deliver<M: Message + Clone>(
    to: Arc<Subscriber<M>>,
    message: &M,
) -> impl Future<Output = (Arc<Subscriber<M>>, Result<(), ErrorKind>)> + Send + Unpin + use<M> {
    // Boxed, like the tell, or an unoptimized build would copy a large message many times.
    let message = Box::new(message.clone());
    Box::pin(async move {
        let mut outcome = Err(ErrorKind::Terminated);
        let send = async {
            outcome = match &to.target {
                Target::Worker(core, handler) => {
                    tell(core, handler, *message).await.map_err(|error| error.kind())
                }
                Target::Stream(sender) => {
                    let permit = sender.reserve().await.map_err(|_| ErrorKind::Terminated);
                    permit.map(|permit| permit.send(*message))
                }
            };
        };
        race(to.subscription.cancelled(), send).await;
        (to, outcome)
    })
}

/// A function of its own, so that the future is proved `Send` outside an async body; see
/// [`ErasedHandler`].
fn tell<M: Message>(
    core: &Arc<Core>,
    handler: &ErasedHandler<M>,
    message: M,
) -> impl Future<Output = Result<(), Error>> + Send {
    Box::pin(Call::new(core, handler.job_for(message)).tell())
}

impl<M: Message + Clone> Default for Topic<M> {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Message> Clone for Topic<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M: Message> fmt::Debug for Topic<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Topic").field("missed", &self.0.missed).finish_non_exhaustive()
    }
}

/// A subscriber that is not a worker, made by [`Topic::stream`]. It ends when the topic is
/// [closed](Topic::close) or dropped, and dropping it unsubscribes it.
#[must_use = "dropping the stream unsubscribes it"]
pub struct TopicStream<M: Message> {
    receiver: mpsc::Receiver<M>,
    missed: Arc<AtomicU64>,
    topic: Weak<Shared<M>>,
    key: Key,
}

impl<M: Message> TopicStream<M> {
    /// The next message.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no message is lost.
    pub async fn recv(&mut self) -> Option<M> {
        poll_fn(|cx| self.receiver.poll_recv(cx)).await
    }

    /// How many messages it has missed because it was full.
    pub fn missed(&self) -> u64 {
        self.missed.load(Ordering::Relaxed)
    }
}

impl<M: Message> Stream for TopicStream<M> {
    type Item = M;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<M>> {
        self.receiver.poll_recv(cx)
    }
}

impl<M: Message> Drop for TopicStream<M> {
    fn drop(&mut self) {
        Shared::remove(&self.topic, self.key);
    }
}

impl<M: Message> fmt::Debug for TopicStream<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TopicStream").field("missed", &self.missed).finish_non_exhaustive()
    }
}
