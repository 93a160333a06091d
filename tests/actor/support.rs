//! [`Subject`], an actor whose hooks follow a script and are noted in a [`Journal`], and small
//! helpers.

use std::collections::{HashMap, VecDeque};
use std::future::pending;
use std::marker::PhantomData;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::{
    Actor, AnyWorker, BoxError, ChildSpec, Error, Exit, Host, Message, OnTask, OnThread, Reply,
    Supervisor, Worker,
};

use crate::common::{Gate, Latch, gate, unstuck};

/// What a hook does in place of succeeding at once.
pub(crate) enum Act {
    Fail,
    FailAfter(Duration),
    Panic,
    Hang,
    Pass(Latch),
    /// Calls the worker, and notes how that went.
    Call(AnyWorker),
}

/// What a test's [`Subject`]s did, and what their hooks are to do.
#[derive(Clone, Default)]
pub(crate) struct Journal(Arc<Mutex<JournalState>>);

#[derive(Default)]
struct JournalState {
    entries: Vec<(String, Instant)>,
    script: HashMap<String, VecDeque<Act>>,
}

impl Journal {
    pub(crate) fn note(&self, entry: impl Into<String>) {
        self.0.lock().unwrap().entries.push((entry.into(), Instant::now()));
    }

    /// Removes the entries so far, and returns them joined by commas.
    pub(crate) fn take(&self) -> String {
        let entries = std::mem::take(&mut self.0.lock().unwrap().entries);
        entries.into_iter().map(|(entry, _)| entry).collect::<Vec<_>>().join(", ")
    }

    /// The time from each note of `entry` to the next.
    pub(crate) fn gaps(&self, entry: &str) -> Vec<Duration> {
        let state = self.0.lock().unwrap();
        let times: Vec<_> = state.entries.iter().filter(|(noted, _)| noted == entry).collect();
        times.windows(2).map(|pair| pair[1].1 - pair[0].1).collect()
    }

    /// Queues `act` for a coming run of a hook, such as `"a start"`.
    pub(crate) fn script(&self, hook: &str, act: Act) {
        self.0.lock().unwrap().script.entry(hook.to_owned()).or_default().push_back(act);
    }

    pub(crate) fn gate(&self, hook: &str) -> Gate {
        let (gate, latch) = gate();
        self.script(hook, Act::Pass(latch));
        gate
    }

    pub(crate) fn subject(&self, name: &'static str) -> Subject {
        self.factory(name)()
    }

    pub(crate) fn factory<H>(
        &self,
        name: &'static str,
    ) -> impl Fn() -> Subject<H> + Send + Sync + use<H> {
        let journal = self.clone();
        move || Subject { name, journal: journal.clone(), seen: Vec::new(), host: PhantomData }
    }

    /// Adds a permanent child, and lets it run until it has started or is blocked.
    pub(crate) async fn child(&self, of: &Supervisor, name: &'static str) -> Worker<Subject> {
        self.child_as(of, name, ChildSpec::permanent()).await
    }

    pub(crate) async fn child_as<H: Host<Subject<H>> + 'static>(
        &self,
        of: &Supervisor,
        name: &'static str,
        spec: ChildSpec,
    ) -> Worker<Subject<H>> {
        let spec = spec.settings(Worker::builder().name(name));
        let child = of.supervise_as(spec, self.factory(name));
        crate::common::settle().await;
        child
    }

    /// Adds and starts permanent children, then empties the journal.
    pub(crate) async fn children<const N: usize>(
        &self,
        of: &Supervisor,
        names: [&'static str; N],
    ) -> [Worker<Subject>; N] {
        let mut children = Vec::new();
        for name in names {
            children.push(self.child(of, name).await);
        }
        self.take();
        children.try_into().unwrap()
    }

    async fn play(self, hook: String, detail: String) -> Result<(), BoxError> {
        self.note(format!("{hook}{detail}"));
        let act = self.0.lock().unwrap().script.get_mut(&hook).and_then(VecDeque::pop_front);
        match act {
            None => {}
            Some(Act::Fail) => return Err("scripted failure".into()),
            Some(Act::FailAfter(delay)) => {
                sleep(delay).await;
                return Err("scripted failure".into());
            }
            Some(Act::Panic) => panic!("scripted panic"),
            Some(Act::Hang) => pending().await,
            Some(Act::Pass(latch)) => latch.pass().await,
            Some(Act::Call(other)) => {
                let outcome = other.call((), |(), ()| ()).await.map_err(|error| error.kind());
                self.note(format!("call {outcome:?}"));
            }
        }
        Ok(())
    }
}

pub(crate) struct Subject<H = OnTask> {
    name: &'static str,
    journal: Journal,
    seen: Vec<u32>,
    host: PhantomData<fn() -> H>,
}

pub(crate) type ThreadSubject = Subject<OnThread>;

impl<H> Subject<H> {
    /// Records `n`, and returns every number that this state has recorded. A restart empties the
    /// list.
    pub(crate) fn see(&mut self, n: u32) -> Vec<u32> {
        self.seen.push(n);
        self.seen.clone()
    }

    pub(crate) fn note(&mut self, what: &'static str) {
        self.journal.note(format!("{} {what}", self.name));
    }

    fn hook(
        &self,
        hook: &str,
        detail: String,
    ) -> impl Future<Output = Result<(), BoxError>> + use<H> {
        self.journal.clone().play(format!("{} {hook}", self.name), detail)
    }
}

impl<H: Host<Self> + 'static> Actor for Subject<H> {
    type Handle = Worker<Self>;
    type Host = H;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.hook("start", String::new()).await
    }

    async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
        self.hook("stop", format!(" {}", how(exit))).await
    }

    async fn after_panic(&mut self, _: &Error) -> Result<(), BoxError> {
        self.hook("panic", String::new()).await
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Number(pub(crate) u32);

impl Message for Number {
    type Reply = ();
}

/// The name of the [`Exit`] variant, without its fields.
pub(crate) fn how(exit: &Exit) -> String {
    format!("{exit:?}").split('(').next().unwrap().to_owned()
}

/// Waits for the worker to stop, and returns the name of its [`Exit`] variant.
pub(crate) async fn end_of<S>(worker: &Worker<S>) -> String {
    how(&unstuck(worker.stopped()).await)
}

/// Queues a job that panics.
pub(crate) fn crash<S: 'static>(worker: &Worker<S>) -> Reply<()> {
    worker.execute((), |_, ()| panic!("boom"))
}

/// Returns once the worker has run what it was sent.
pub(crate) async fn ping<S: 'static>(worker: &Worker<S>) -> Result<(), Error> {
    worker.call((), |_, ()| ()).await
}

pub(crate) fn live_tasks() -> usize {
    tokio::runtime::Handle::current().metrics().num_alive_tasks()
}
