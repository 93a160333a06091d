//! workhive, as derived actors with default features and settings, and so with every rule on.
//!
//! - **Ask** awaits a handle's method, and **tell** is `method(..).tell().await`.
//! - **Sync jobs** tell other actors with `try_tell`. Like the peers' unbounded mailboxes, that gives
//!   no backpressure.
//! - **Pipeline** is a chain of `resume_on`, so the sender names the route and the stages know
//!   nothing of each other.
//! - **Relay** is the pipeline as the peers have it: each stage holds the next and tells it.
//! - **In place** and **own thread** are `#[actor(in_place)]` and `#[actor(thread)]`, the only
//!   settings in use.
//! - **Stop** awaits `terminate(Terminate::Drain)`.

mod programs;

use std::time::Duration;

use tracing::{Id, Span};
use workhive::{Access, Actor, Terminate};

use super::{
    Ask, AskAsync, AskConcurrent, AskInSpan, AskTimeout, CONCURRENT, Tell, TellAsync, TellBlock,
    contenders,
};
use crate::host::Tokio;
use crate::state::{Block, Counter, Sink, Stage, suspend};

contenders!("workhive", Workhive, Tokio: Task, InPlace, Thread, Proxy, Pipeline, Relay);

/// Implements [`Ask`] with the actor `$new`, whose job `add` is the one that is asked.
macro_rules! ask {
    ($way:ty, $handle:ty, $new:expr) => {
        impl Ask for $way {
            type Handle = $handle;

            async fn spawn() -> Self::Handle {
                $new.spawn()
            }

            async fn ask(counter: &Self::Handle, n: u64) -> u64 {
                counter.add(n).await.expect("ask failed")
            }

            async fn stop(counter: Self::Handle) {
                counter.terminate(Terminate::Drain).await;
            }
        }
    };
}

#[derive(Actor)]
pub struct CounterActor(Counter);

#[workhive::jobs]
impl CounterActor {
    pub fn add(&mut self, n: u64) -> u64 {
        self.0.add(n)
    }

    pub async fn add_async(&mut self, n: u64) -> u64 {
        self.0.add_async(n).await
    }

    #[job(concurrent = CONCURRENT)]
    pub async fn add_concurrent(this: Access<Self>, n: u64) -> u64 {
        suspend().await;
        this.with(|counter| counter.0.add(n))
    }

    pub fn handler_span(&self) -> Option<Id> {
        Span::current().id()
    }
}

ask!(Task, CounterActorHandle, CounterActor(Counter::new()));

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        counter.add_async(n).await.expect("ask failed")
    }
}

impl AskConcurrent for Task {
    async fn ask_concurrent(counter: &Self::Handle, n: u64) -> u64 {
        counter.add_concurrent(n).await.expect("ask failed")
    }
}

impl AskTimeout for Task {
    async fn ask_timeout(counter: &Self::Handle, n: u64, limit: Duration) -> u64 {
        counter.add(n).timeout(limit).await.expect("ask failed")
    }
}

impl AskInSpan for Task {
    async fn handler_span(counter: &Self::Handle) -> Option<Id> {
        counter.handler_span().await.expect("ask failed")
    }
}

#[derive(Actor)]
#[actor(in_place)]
pub struct InPlaceCounter(Counter);

#[workhive::jobs]
impl InPlaceCounter {
    pub fn add(&mut self, n: u64) -> u64 {
        self.0.add(n)
    }
}

ask!(InPlace, InPlaceCounterHandle, InPlaceCounter(Counter::new()));

#[derive(Actor)]
#[actor(thread)]
pub struct ThreadCounter(Counter);

#[workhive::jobs]
impl ThreadCounter {
    pub fn add(&mut self, n: u64) -> u64 {
        self.0.add(n)
    }
}

ask!(Thread, ThreadCounterHandle, ThreadCounter(Counter::new()));

#[derive(Actor)]
pub struct ProxyActor(CounterActorHandle);

#[workhive::jobs]
impl ProxyActor {
    pub async fn add(&mut self, n: u64) -> u64 {
        self.0.add(n).await.expect("ask failed")
    }
}

ask!(Proxy, ProxyActorHandle, ProxyActor(CounterActor(Counter::new()).spawn()));

#[derive(Actor)]
pub struct SinkActor(Sink);

#[workhive::jobs]
impl SinkActor {
    pub fn push(&mut self, value: u64) {
        self.0.push(value);
    }

    pub async fn push_async(&mut self, value: u64) {
        self.0.push_async(value).await;
    }

    pub fn push_block(&mut self, block: Block) {
        self.0.push_block(&block);
    }
}

impl Tell for Task {
    type Handle = SinkActorHandle;

    async fn spawn(sink: Sink) -> Self::Handle {
        SinkActor(sink).spawn()
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.push(value).tell().await.expect("tell failed");
    }
}

impl TellAsync for Task {
    async fn tell_async(sink: &Self::Handle, value: u64) {
        sink.push_async(value).tell().await.expect("tell failed");
    }
}

impl TellBlock for Task {
    type Handle = SinkActorHandle;

    async fn spawn(sink: Sink) -> Self::Handle {
        SinkActor(sink).spawn()
    }

    async fn tell_block(sink: &Self::Handle, block: Block) {
        sink.push_block(block).tell().await.expect("tell failed");
    }
}

#[derive(Actor)]
pub struct StageActor(Stage);

#[workhive::jobs]
impl StageActor {
    pub fn apply(&mut self, value: u64) -> u64 {
        self.0.apply(value)
    }
}

impl Tell for Pipeline {
    type Handle = (StageActorHandle, StageActorHandle, SinkActorHandle);

    async fn spawn(sink: Sink) -> Self::Handle {
        let stage = |stage| StageActor(stage).spawn();
        (stage(Stage::FIRST), stage(Stage::SECOND), SinkActor(sink).spawn())
    }

    async fn tell((first, second, sink): &Self::Handle, value: u64) {
        let call = first.apply(value).resume_on(second, StageActor::apply);
        call.resume_on(sink, SinkActor::push).tell().await.expect("tell failed");
    }
}

#[derive(Actor)]
pub struct FirstRelay(Stage, SecondRelayHandle);

#[workhive::jobs]
impl FirstRelay {
    pub fn push(&mut self, value: u64) {
        self.1.push(self.0.apply(value)).try_tell().expect("tell failed");
    }
}

#[derive(Actor)]
pub struct SecondRelay(Stage, SinkActorHandle);

#[workhive::jobs]
impl SecondRelay {
    pub fn push(&mut self, value: u64) {
        self.1.push(self.0.apply(value)).try_tell().expect("tell failed");
    }
}

impl Tell for Relay {
    type Handle = FirstRelayHandle;

    async fn spawn(sink: Sink) -> Self::Handle {
        let second = SecondRelay(Stage::SECOND, SinkActor(sink).spawn()).spawn();
        FirstRelay(Stage::FIRST, second).spawn()
    }

    async fn tell(first: &Self::Handle, value: u64) {
        first.push(value).tell().await.expect("tell failed");
    }
}
