//! What happens in a hive, for those who listen.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_core::Stream;
use parking_lot::Mutex;
use tokio::sync::mpsc::{self, error::TrySendError};

#[cfg(feature = "console")]
use super::incidents::{IncidentKind, IncidentLog};
use super::info::WorkerInfo;
use super::metrics;
use crate::error::{Error, WorkerId};
use crate::worker::exit::Exit;

/// How far a listener may fall behind: twice a default mailbox, all of which can fail at once.
pub(crate) const BACKLOG: usize = 1 << 17;

/// Something that happened in a [`Hive`](crate::Hive). Variants may gain fields, so match them with
/// `..`.
///
/// ```
/// use workhive::{Event, Hive, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let mut events = Hive::current().events();
/// let _cache = Worker::builder().name("cache").spawn(());
/// let Some(Event::Started { worker, .. }) = events.recv().await else { unreachable!() };
/// assert_eq!(worker.name(), "cache");
/// # }
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A worker has a state and is ready for jobs. It comes again after each restart.
    #[non_exhaustive]
    Started {
        /// The worker, as it was then.
        worker: WorkerInfo,
    },
    /// A worker is getting a new state.
    #[non_exhaustive]
    Restarting {
        /// The worker, as it was then.
        worker: WorkerInfo,
        /// How its last state ended.
        exit: Exit,
    },
    /// A worker has ended, and its state is dropped.
    #[non_exhaustive]
    Stopped {
        /// The worker, as it was then.
        worker: WorkerInfo,
        /// How it ended.
        exit: Exit,
    },
    /// A job, hook, factory or [feed](crate::Feed) panicked.
    #[non_exhaustive]
    Panicked {
        /// What panicked, on which worker, and what it said.
        error: Error,
    },
    /// A job failed and nobody heard: it was a tell, or its reply was dropped unread. It is also
    /// logged as a `tracing` warning.
    #[non_exhaustive]
    DeadLetter {
        /// Why the job failed, and on which worker.
        error: Error,
    },
    /// A job returned an `Err` and nobody received it: the job came from a tell, timer, feed or
    /// topic. It is also logged as a `tracing` warning, and the worker goes on.
    ///
    /// This covers the methods of a [`#[jobs]`](macro@crate::jobs) block and of an
    /// [interface](macro@crate::interface), and the handlers of a
    /// [derived message](macro@crate::Message). Any other job is covered if it returns
    /// `Result<(), E>`, where `E` is [`Error`], [`BoxError`](crate::BoxError), `io::Error`,
    /// `String` or `&'static str`. An `Err` in a [`Reply`](crate::Reply) that is dropped is not
    /// reported.
    #[non_exhaustive]
    UnreadError {
        /// The id of the worker that ran the job.
        worker_id: WorkerId,
        /// The name of that worker.
        worker_name: String,
        /// The error's text, followed by its sources. For an error without `Display` this is its
        /// `Debug` text, or else the name of its type.
        error: String,
    },
    /// A job has run for longer than its worker's [`warn_after`](crate::WorkerBuilder::warn_after).
    /// It may still be running.
    #[non_exhaustive]
    SlowJob {
        /// The worker, as it was then.
        worker: WorkerInfo,
        /// How long the job had run.
        elapsed: Duration,
    },
    /// This listener fell more than 131,072 events behind, and some were left out here.
    #[non_exhaustive]
    Missed {
        /// How many.
        count: u64,
    },
}

/// The stream of a hive's events, made by [`Hive::events`](crate::Hive::events). It ends when the
/// hive is freed.
#[must_use = "streams do nothing unless polled"]
pub struct Events {
    receiver: mpsc::Receiver<Event>,
    missed: Arc<AtomicU64>,
}

impl Events {
    /// The next event.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no event is lost.
    pub async fn recv(&mut self) -> Option<Event> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// The next event, if one is waiting.
    pub fn try_recv(&mut self) -> Option<Event> {
        self.receiver.try_recv().ok().or_else(|| self.take_missed())
    }

    fn take_missed(&self) -> Option<Event> {
        let count = self.missed.swap(0, Ordering::Relaxed);
        (count > 0).then_some(Event::Missed { count })
    }
}

impl Stream for Events {
    type Item = Event;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        if self.receiver.is_empty()
            && let Some(missed) = self.take_missed()
        {
            return Poll::Ready(Some(missed));
        }
        self.receiver.poll_recv(cx)
    }
}

impl fmt::Debug for Events {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Events").field("waiting", &self.receiver.len()).finish_non_exhaustive()
    }
}

/// The listeners of one hive.
#[derive(Default)]
pub(crate) struct EventBus {
    any: AtomicBool,
    list: Mutex<Vec<Subscriber>>,
    #[cfg(feature = "console")]
    pub(crate) incidents: IncidentLog,
}

struct Subscriber {
    sender: mpsc::Sender<Event>,
    missed: Arc<AtomicU64>,
}

impl Subscriber {
    /// Queues the event, or counts it as missed. Gives whether the listener still exists.
    fn deliver(&self, event: &Event) -> bool {
        let missed = self.missed.swap(0, Ordering::Relaxed);
        match self.sender.try_reserve_many(1 + usize::from(missed > 0)) {
            Ok(places) => {
                let events = (missed > 0)
                    .then_some(Event::Missed { count: missed })
                    .into_iter()
                    .chain([event.clone()]);
                places.zip(events).for_each(|(place, event)| place.send(event));
            }
            Err(TrySendError::Full(())) => {
                self.missed.fetch_add(missed + 1, Ordering::Relaxed);
            }
            Err(TrySendError::Closed(())) => return false,
        }
        true
    }
}

impl EventBus {
    pub(crate) fn subscribe(&self, backlog: usize) -> Events {
        let (sender, receiver) = mpsc::channel(backlog);
        let missed = Arc::<AtomicU64>::default();
        let mut list = self.list.lock();
        list.push(Subscriber { sender, missed: missed.clone() });
        self.any.store(true, Ordering::Release);
        Events { receiver, missed }
    }

    /// Makes the event only if someone listens.
    #[inline]
    pub(crate) fn emit(&self, event: impl FnOnce() -> Event) {
        if self.any.load(Ordering::Acquire) {
            self.broadcast(&event());
        }
    }

    /// As [`emit`](Self::emit), for a failure, which the console may keep too.
    #[cold]
    pub(crate) fn emit_failure(&self, event: Event) {
        #[cfg(feature = "console")]
        match &event {
            Event::Panicked { error } => {
                self.incidents.add(IncidentKind::Panic, error.worker_name(), error);
            }
            Event::DeadLetter { error } => {
                self.incidents.add(IncidentKind::DeadLetter, error.worker_name(), error);
            }
            Event::UnreadError { worker_name, error, .. } => {
                self.incidents.add(IncidentKind::UnreadError, Some(worker_name), error);
            }
            _ => {}
        }
        self.emit(|| event);
    }

    fn broadcast(&self, event: &Event) {
        let mut list = self.list.lock();
        list.retain(|subscriber| subscriber.deliver(event));
        self.any.store(!list.is_empty(), Ordering::Release);
    }

    pub(crate) fn report_panic(&self, error: &Error) {
        tracing::error!(worker = error.worker_name(), error = error.to_string(), "caught a panic");
        self.emit_failure(Event::Panicked { error: error.clone() });
    }
}

pub(crate) fn log_dead_letter(error: &Error) {
    metrics::dead_letter(error);
    let (worker, kind) = (error.worker_name(), error.kind());
    tracing::warn!(worker, ?kind, error = error.to_string(), "dead letter");
}

pub(crate) fn log_unread_error(worker: &str, error: &str) {
    metrics::unread_error(worker);
    tracing::warn!(worker, error, "a job returned an error that nobody received");
}
