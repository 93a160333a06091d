//! xtra, without its `instrumentation` feature, and with a bounded mailbox.
//!
//! - **Tell** is `send(..).detach().await`, with the receiver dropped. It waits only for room.
//! - **Own thread** is not something that it offers.
//! - **Stop** drops the last address and awaits `join`.

mod programs;

use xtra::prelude::*;

use super::{Ask, AskAsync, CAPACITY, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink, Stage};

contenders!("xtra", Framework, Tokio: Task, Pipeline);

struct Add(u64);
struct AddAsync(u64);
struct Push(u64);

fn start<A: Actor<Stop = ()>>(actor: A) -> Address<A> {
    xtra::spawn_tokio(actor, Mailbox::bounded(CAPACITY))
}

async fn tell<A: Handler<M>, M: Send + 'static>(target: &Address<A>, message: M) {
    drop(target.send(message).detach().await.expect("tell failed"));
}

impl Actor for Counter {
    type Stop = ();

    async fn stopped(self) {}
}

impl Handler<Add> for Counter {
    type Return = u64;

    async fn handle(&mut self, Add(n): Add, _: &mut Context<Self>) -> u64 {
        self.add(n)
    }
}

impl Handler<AddAsync> for Counter {
    type Return = u64;

    async fn handle(&mut self, AddAsync(n): AddAsync, _: &mut Context<Self>) -> u64 {
        self.add_async(n).await
    }
}

impl Ask for Task {
    type Handle = Address<Counter>;

    async fn spawn() -> Self::Handle {
        start(Counter::new())
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(Add(n)).await.expect("ask failed")
    }

    async fn stop(counter: Self::Handle) {
        let stopped = counter.join();
        drop(counter);
        stopped.await;
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(AddAsync(n)).await.expect("ask failed")
    }
}

impl Actor for Sink {
    type Stop = ();

    async fn stopped(self) {}
}

impl Handler<Push> for Sink {
    type Return = ();

    async fn handle(&mut self, Push(value): Push, _: &mut Context<Self>) {
        self.push(value);
    }
}

impl Tell for Task {
    type Handle = Address<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        tell(sink, Push(value))
    }
}

pub struct Relay<Next> {
    stage: Stage,
    next: Address<Next>,
}

impl<Next: Actor> Actor for Relay<Next> {
    type Stop = ();

    async fn stopped(self) {}
}

impl<Next: Handler<Push>> Handler<Push> for Relay<Next> {
    type Return = ();

    async fn handle(&mut self, Push(value): Push, _: &mut Context<Self>) {
        tell(&self.next, Push(self.stage.apply(value))).await;
    }
}

impl Tell for Pipeline {
    type Handle = Address<Relay<Relay<Sink>>>;

    async fn spawn(sink: Sink) -> Self::Handle {
        let next = start(sink);
        let next = start(Relay { stage: Stage::SECOND, next });
        start(Relay { stage: Stage::FIRST, next })
    }

    fn tell(first: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        tell(first, Push(value))
    }
}
