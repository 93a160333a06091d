//! Two kinds of work: one that runs by itself, and one whose every attempt the test steers.

use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use workhive::scheduler::{
    Chain, Registration, Scheduler, Work, WorkContext, WorkRequest, WorkResult,
};

/// Work that returns its number plus the outputs of its parents.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "sum", output = u64)]
pub(crate) struct Sum(pub(crate) u64);

pub(crate) fn sum(number: u64) -> WorkRequest<Sum> {
    WorkRequest::once(Sum(number))
}

/// Four [`Sum`]s in a diamond. The last has the output 1112.
pub(crate) fn diamond() -> Chain {
    Chain::begin_with(sum(1)).then(Chain::combine([sum(10), sum(100)])).then(sum(1000))
}

pub(crate) fn register_sums(scheduler: &Scheduler) -> Registration<'_> {
    let add = |Sum(number), cx: WorkContext| async move {
        Ok(number + cx.parent_outputs::<u64>()?.iter().sum::<u64>())
    };
    scheduler.register_fn(add).unwrap()
}

/// Registers [`Sum`] and starts `scheduler`.
pub(crate) async fn summing(scheduler: Scheduler) -> Scheduler {
    register_sums(&scheduler);
    scheduler.start().await.unwrap();
    scheduler
}

/// Schedules a chain on `scheduler`, and checks that some scheduler runs it.
pub(crate) async fn assert_works(scheduler: &Scheduler) {
    let chain = scheduler.schedule(diamond()).await.unwrap();
    assert_eq!(chain.last::<Sum>().output().await.unwrap(), 1112);
}

/// Work whose attempts go to [`Attempts`]. Its text only gives it a payload to store.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "steered", output = u64)]
pub(crate) struct Steered(pub(crate) String);

pub(crate) fn steered(text: &str) -> WorkRequest<Steered> {
    WorkRequest::once(Steered(text.to_owned()))
}

/// Receives the attempts at [`Steered`] work, from any number of schedulers. Unlike those of the
/// conformance suite's `Attempts`, they end as soon as they are told to stop.
pub(crate) struct Attempts {
    begin: mpsc::UnboundedSender<Attempt>,
    begun: mpsc::UnboundedReceiver<Attempt>,
    schedulers: usize,
}

/// An attempt that runs until the test ends it, or until it is told to stop.
pub(crate) struct Attempt {
    /// Which scheduler runs it, counted in the order of their registration.
    pub(crate) scheduler: usize,
    pub(crate) text: String,
    pub(crate) cx: WorkContext,
    end: oneshot::Sender<WorkResult<u64>>,
}

impl Attempts {
    pub(crate) fn new() -> Self {
        let (begin, begun) = mpsc::unbounded_channel();
        Self { begin, begun, schedulers: 0 }
    }

    pub(crate) fn register<'a>(&mut self, on: &'a Scheduler) -> Registration<'a> {
        let (begin, scheduler) = (self.begin.clone(), self.schedulers);
        self.schedulers += 1;
        let run = move |Steered(text), cx: WorkContext| {
            let (end, ended) = oneshot::channel();
            let _ = begin.send(Attempt { scheduler, text, cx: cx.clone(), end });
            async move {
                tokio::select! {
                    Ok(result) = ended => result,
                    reason = cx.stopped() => Err(reason.into()),
                }
            }
        };
        on.register_fn(run).unwrap()
    }

    pub(crate) async fn start(&mut self, scheduler: Scheduler) -> Scheduler {
        self.register(&scheduler);
        scheduler.start().await.unwrap();
        scheduler
    }

    pub(crate) async fn next(&mut self) -> Attempt {
        self.begun.recv().await.unwrap()
    }
}

impl Attempt {
    pub(crate) fn succeed(self, output: u64) {
        self.end(Ok(output));
    }

    pub(crate) fn end(self, result: WorkResult<u64>) {
        assert!(self.end.send(result).is_ok(), "it was stopped: {:?}", self.cx.check());
    }
}
