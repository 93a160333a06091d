//! Helpers for every test target: durations, gates that keep a worker busy, a drop counter, waits
//! and assertions. `child` reruns a test in a child process, `example` builds an example, and
//! `sums` records metrics.

#![allow(dead_code, reason = "each test target uses some of them")]

pub(crate) mod child;
pub(crate) mod example;
#[cfg(feature = "metrics")]
pub(crate) mod sums;

use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;
use workhive::{Error, ErrorKind, Event, Events, Reply, Worker};

pub(crate) const MILLISECOND: Duration = Duration::from_millis(1);
pub(crate) const SECOND: Duration = Duration::from_secs(1);
pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(60 * 60);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// The test's side of a gate. The job that holds the [`Latch`] waits until this is opened or
/// dropped.
pub(crate) struct Gate {
    _open: oneshot::Sender<()>,
    reached: oneshot::Receiver<()>,
}

/// The job's side of a [`Gate`].
pub(crate) struct Latch {
    opened: oneshot::Receiver<()>,
    reach: oneshot::Sender<()>,
}

pub(crate) fn gate() -> (Gate, Latch) {
    let ((_open, opened), (reach, reached)) = (oneshot::channel(), oneshot::channel());
    (Gate { _open, reached }, Latch { opened, reach })
}

impl Gate {
    /// Returns once the job is waiting at the gate.
    pub(crate) async fn reached(mut self) -> Self {
        (&mut self.reached).await.expect("the job was dropped before it came to the gate");
        self
    }

    pub(crate) fn open(self) {}
}

impl Latch {
    pub(crate) async fn pass(self) {
        let _ = self.reach.send(());
        let _ = self.opened.await;
    }

    pub(crate) fn pass_blocking(self) {
        futures::executor::block_on(self.pass());
    }
}

/// Keeps `worker` in an async job until the gate opens.
pub(crate) async fn occupy<S: Send + 'static>(worker: &Worker<S>) -> Gate {
    begin(worker).await.0
}

/// As [`occupy`], and also returns the job's reply.
pub(crate) async fn begin<S: Send + 'static>(worker: &Worker<S>) -> (Gate, Reply<()>) {
    let (gate, latch) = gate();
    let reply = worker.execute_async(latch, async |_, latch| latch.pass().await);
    (gate.reached().await, reply)
}

/// Keeps a thread worker in a blocking job until the gate opens.
pub(crate) async fn block<S: 'static>(worker: &Worker<S>) -> (Gate, Reply<()>) {
    let (gate, latch) = gate();
    let reply = worker.execute(latch, |_, latch| latch.pass_blocking());
    (gate.reached().await, reply)
}

/// A copy of the state of `worker`, once it has run the jobs that are queued now.
pub(crate) async fn state_of<S: Clone + Send + 'static>(worker: &Worker<S>) -> S {
    worker.call((), |state, ()| state.clone()).await.unwrap()
}

/// Counts the drops of its [`Token`]s.
#[derive(Clone, Debug, Default)]
pub(crate) struct Drops(Arc<AtomicUsize>);

#[derive(Debug)]
pub(crate) struct Token(Drops);

impl Drops {
    pub(crate) fn token(&self) -> Token {
        Token(self.clone())
    }

    pub(crate) fn count(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, Ordering::SeqCst);
    }
}

/// Panics when it is dropped.
#[derive(Debug)]
pub(crate) struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("a destructor blew up");
    }
}

/// Under paused time, returns once every other task is idle.
pub(crate) async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

/// Turns a hang into a failure: at once under paused time, and after a minute otherwise.
pub(crate) async fn unstuck<F: IntoFuture>(future: F) -> F::Output {
    tokio::time::timeout(MINUTE, future).await.expect("it is stuck")
}

/// A one-thread runtime, for tests that outlive theirs or drive it by hand.
pub(crate) fn runtime() -> Runtime {
    runtime::Builder::new_current_thread().enable_time().build().unwrap()
}

/// Unwraps the error in `result`, and returns its kind.
#[track_caller]
pub(crate) fn kind<T: Debug>(result: Result<T, impl Into<Error>>) -> ErrorKind {
    result.map_err(Into::into).unwrap_err().kind()
}

#[track_caller]
pub(crate) fn assert_says(message: impl ToString, part: &str) {
    let message = message.to_string();
    assert!(message.contains(part), "{message:?} does not say {part:?}");
}

/// Takes the events that have arrived so far, and keeps what `pick` returns for them.
pub(crate) fn picked<T>(events: &mut Events, pick: impl FnMut(Event) -> Option<T>) -> Vec<T> {
    std::iter::from_fn(|| events.try_recv()).filter_map(pick).collect()
}

/// The kinds of the dead letters among the events so far.
pub(crate) fn dead_letters(events: &mut Events) -> Vec<ErrorKind> {
    let letter = |event| match event {
        Event::DeadLetter { error, .. } => Some(error.kind()),
        _ => None,
    };
    picked(events, letter)
}

/// Polls until `holds` returns true. For what cannot be awaited, such as the state of another
/// process.
pub(crate) async fn eventually(mut holds: impl AsyncFnMut() -> bool) {
    while !holds().await {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}
