//! Work whose attempts are handed to the test, which says how and when each ends.

use std::ops::Deref;

use tokio::sync::{mpsc, oneshot};

use super::*;

/// Work whose attempts go to [`Attempts`]. The string is its name in the test.
#[derive(Debug, Work, Serialize, Deserialize)]
#[work(id = "task", output = Value)]
pub(crate) struct Task(pub(crate) String);

/// Work that returns its payload as its output.
#[derive(Debug, Work, Serialize, Deserialize)]
#[work(id = "echo", output = Value)]
pub(crate) struct Echo(pub(crate) Value);

pub(crate) fn task(name: &str) -> WorkRequest<Task> {
    WorkRequest::once(Task(name.to_owned()))
}

pub(crate) fn echo(value: impl Into<Value>) -> WorkRequest<Echo> {
    WorkRequest::once(Echo(value.into()))
}

pub(crate) async fn echoes(Echo(value): Echo, _: WorkContext) -> WorkResult<Value> {
    Ok(value)
}

/// Receives each attempt at a [`Task`] as it begins, so that the test can end it.
pub(crate) struct Attempts {
    receiver: mpsc::UnboundedReceiver<Attempt>,
    sender: mpsc::UnboundedSender<Attempt>,
}

/// A running attempt. While the test holds this, the attempt ignores every request to stop. Once
/// this is dropped, the attempt runs until it is asked to stop.
#[derive(Debug)]
pub(crate) struct Attempt {
    pub(crate) name: String,
    cx: WorkContext,
    result: oneshot::Sender<WorkResult<Value>>,
}

impl Attempts {
    pub(crate) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self { receiver, sender }
    }

    /// Registers [`Task`] and [`Echo`], and starts the scheduler.
    pub(crate) async fn start(scheduler: &Scheduler) -> Self {
        let attempts = Self::new();
        attempts.register(scheduler);
        scheduler.start().await.unwrap();
        attempts
    }

    /// Registers [`Task`] and [`Echo`], and returns the registration of [`Task`].
    pub(crate) fn register<'a>(&self, scheduler: &'a Scheduler) -> Registration<'a> {
        let sender = self.sender.clone();
        let hand_over = move |Task(name), cx: WorkContext| {
            let (result, decided) = oneshot::channel();
            let _ = sender.send(Attempt { name, cx: cx.clone(), result });
            async move {
                match decided.await {
                    Ok(result) => result,
                    Err(_) => Err(cx.stopped().await.into()),
                }
            }
        };
        scheduler.register_fn(echoes).unwrap();
        scheduler.register_fn(hand_over).unwrap()
    }

    pub(crate) async fn any(&mut self) -> Attempt {
        self.receiver.recv().await.unwrap()
    }

    /// The next attempt to begin, which must be one of the task `name`.
    pub(crate) async fn next(&mut self, name: &str) -> Attempt {
        let attempt = self.any().await;
        assert_eq!(attempt.name, name);
        attempt
    }

    /// The next `N` attempts, sorted by name.
    pub(crate) async fn several<const N: usize>(&mut self) -> [Attempt; N] {
        let mut attempts = Vec::new();
        while attempts.len() < N {
            attempts.push(self.any().await);
        }
        attempts.sort_by_key(|attempt| attempt.name.clone());
        attempts.try_into().unwrap()
    }

    #[track_caller]
    pub(crate) fn assert_empty(&mut self) {
        let begun = self.receiver.try_recv().ok();
        assert!(begun.is_none(), "{begun:?} has begun");
    }
}

impl Attempt {
    pub(crate) fn succeed(self, output: impl Into<Value>) {
        self.end(Ok(output.into()));
    }

    pub(crate) fn retry(self, why: &str) {
        self.end(Err(WorkError::retry(why)));
    }

    pub(crate) fn fail(self, why: &str) {
        self.end(Err(WorkError::fail(why)));
    }

    pub(crate) fn snooze(self, delay: Duration) {
        self.end(Err(WorkError::snooze(delay)));
    }

    pub(crate) fn end(self, result: WorkResult<Value>) {
        let _ = self.result.send(result);
    }

    /// Returns once the scheduler has dropped the attempt's future.
    pub(crate) async fn dropped(mut self) {
        self.result.closed().await;
    }
}

impl Deref for Attempt {
    type Target = WorkContext;

    fn deref(&self) -> &WorkContext {
        &self.cx
    }
}
