//! kameo, with a bounded mailbox and without its default `tracing` feature, which makes
//! a span for each message.
//!
//! - **Ask and tell** end in `.send().await`. Awaiting the request itself would box a future.
//! - **Own thread** is `spawn_in_thread_with_mailbox`, which refuses a current-thread runtime.
//! - **Stop** is `stop_gracefully`, then `wait_for_shutdown`.

mod programs;

use kameo::error::Infallible;
use kameo::prelude::*;

use super::{Ask, AskAsync, CAPACITY, Tell, contenders};
use crate::host::{Threads, Tokio};
use crate::state::{Counter, Sink, Stage};

contenders!("kameo", Framework, Tokio: Task, Thread on [Threads::Two], Pipeline);

struct Add(u64);
struct AddAsync(u64);
struct Push(u64);

fn start<A: Actor<Args = A>>(actor: A) -> ActorRef<A> {
    A::spawn_with_mailbox(actor, mailbox::bounded(CAPACITY))
}

impl Actor for Counter {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(counter: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(counter)
    }
}

impl Message<Add> for Counter {
    type Reply = u64;

    async fn handle(&mut self, Add(n): Add, _: &mut Context<Self, u64>) -> u64 {
        self.add(n)
    }
}

impl Message<AddAsync> for Counter {
    type Reply = u64;

    async fn handle(&mut self, AddAsync(n): AddAsync, _: &mut Context<Self, u64>) -> u64 {
        self.add_async(n).await
    }
}

impl Ask for Task {
    type Handle = ActorRef<Counter>;

    async fn spawn() -> Self::Handle {
        start(Counter::new())
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.ask(Add(n)).send().await.expect("ask failed")
    }

    async fn stop(counter: Self::Handle) {
        counter.stop_gracefully().await.expect("stop failed");
        counter.wait_for_shutdown().await;
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        counter.ask(AddAsync(n)).send().await.expect("ask failed")
    }
}

impl Ask for Thread {
    type Handle = ActorRef<Counter>;

    async fn spawn() -> Self::Handle {
        Counter::spawn_in_thread_with_mailbox(Counter::new(), mailbox::bounded(CAPACITY))
    }

    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> {
        Task::ask(counter, n)
    }

    fn stop(counter: Self::Handle) -> impl Future<Output = ()> {
        Task::stop(counter)
    }
}

impl Actor for Sink {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(sink: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(sink)
    }
}

impl Message<Push> for Sink {
    type Reply = ();

    async fn handle(&mut self, Push(value): Push, _: &mut Context<Self, ()>) {
        self.push(value);
    }
}

impl Tell for Task {
    type Handle = ActorRef<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(sink)
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.tell(Push(value)).send().await.expect("tell failed");
    }
}

pub struct Relay<Next: Actor> {
    stage: Stage,
    next: ActorRef<Next>,
}

impl<Next: Actor> Actor for Relay<Next> {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(relay: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(relay)
    }
}

impl<Next: Message<Push>> Message<Push> for Relay<Next> {
    type Reply = ();

    async fn handle(&mut self, Push(value): Push, _: &mut Context<Self, ()>) {
        let output = Push(self.stage.apply(value));
        self.next.tell(output).send().await.expect("tell failed");
    }
}

impl Tell for Pipeline {
    type Handle = ActorRef<Relay<Relay<Sink>>>;

    async fn spawn(sink: Sink) -> Self::Handle {
        let next = start(sink);
        let next = start(Relay { stage: Stage::SECOND, next });
        start(Relay { stage: Stage::FIRST, next })
    }

    async fn tell(first: &Self::Handle, value: u64) {
        first.tell(Push(value)).send().await.expect("tell failed");
    }
}
