//! actix, with its default mailbox. It has no feature that costs anything at run time.
//!
//! - **Runtime.** Its actors cannot move between threads, so callers are local tasks of a `System`.
//!   On two threads, the actors get a second `Arbiter` through `start_in_arbiter`. Every message
//!   from a caller then crosses threads, where tokio may keep a caller and its actor on one; the
//!   one-thread row shows actix without the crossing.
//! - **Spawn and idle bytes** use `start` on the caller's arbiter on both runtimes, as a
//!   short-lived actor would. The pipeline's stages share one arbiter. Both avoid crossings.
//! - **Tell** is `do_send`, which ignores the mailbox's bound and never waits.
//! - **Async handler** is an `AtomicResponse`, the form that keeps other messages out meanwhile.
//! - **Own thread** is a `SyncArbiter` of one thread.
//! - **Stop** is a message that calls `Context::stop`, since an address cannot be joined.

use std::cell::RefCell;

use actix::prelude::*;
use tokio::task::JoinHandle;

use super::{Ask, AskAsync, Tell, contenders};
use crate::host::{Host, Threads, join};
use crate::state::{Counter, Sink, Stage, suspend};

contenders! {
    "actix", Framework, Arbiters:
    /// An actor on the second arbiter, where there is one.
    Task,
    /// An actor on its caller's arbiter.
    Local,
    Thread,
    Pipeline,
}

thread_local! {
    static SECOND_ARBITER: RefCell<Option<Arbiter>> = const { RefCell::new(None) };
}

/// A `System`, and on two threads one more `Arbiter`.
pub struct Arbiters;

impl Host for Arbiters {
    fn run<T: Send + 'static>(
        threads: Threads,
        main: impl Future<Output = T> + Send + 'static,
    ) -> T {
        let runtime = || Threads::One.runtime();
        let system = System::with_tokio_rt(runtime);
        SECOND_ARBITER.set((threads == Threads::Two).then(|| Arbiter::with_tokio_rt(runtime)));
        let output = system.block_on(async { join(Self::spawn(main)).await });
        if let Some(arbiter) = SECOND_ARBITER.take() {
            arbiter.stop();
            arbiter.join().expect("the arbiter panicked");
        }
        output
    }

    fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        actix::spawn(task)
    }
}

fn start<A: Actor<Context = Context<A>> + Send>(actor: A) -> Addr<A> {
    SECOND_ARBITER.with_borrow(|second| match second {
        Some(arbiter) => A::start_in_arbiter(&arbiter.handle(), |_| actor),
        None => actor.start(),
    })
}

struct Add(u64);
struct AddAsync(u64);
struct Stop;
struct Push(u64);

impl Message for Add {
    type Result = u64;
}

impl Message for AddAsync {
    type Result = u64;
}

impl Message for Stop {
    type Result = ();
}

impl Message for Push {
    type Result = ();
}

impl Actor for Counter {
    type Context = Context<Self>;
}

impl Handler<Add> for Counter {
    type Result = u64;

    fn handle(&mut self, Add(n): Add, _: &mut Context<Self>) -> u64 {
        self.add(n)
    }
}

impl Handler<AddAsync> for Counter {
    type Result = AtomicResponse<Self, u64>;

    fn handle(&mut self, AddAsync(n): AddAsync, _: &mut Context<Self>) -> Self::Result {
        let add = suspend().into_actor(self).map(move |(), counter, _| counter.add(n));
        AtomicResponse::new(Box::pin(add))
    }
}

impl Handler<Stop> for Counter {
    type Result = ();

    fn handle(&mut self, _: Stop, context: &mut Context<Self>) {
        context.stop();
    }
}

impl Ask for Task {
    type Handle = Addr<Counter>;

    async fn spawn() -> Self::Handle {
        start(Counter::new())
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(Add(n)).await.expect("ask failed")
    }

    async fn stop(counter: Self::Handle) {
        counter.send(Stop).await.expect("stop failed");
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(AddAsync(n)).await.expect("ask failed")
    }
}

impl Ask for Local {
    type Handle = Addr<Counter>;

    async fn spawn() -> Self::Handle {
        Counter::new().start()
    }

    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> {
        Task::ask(counter, n)
    }

    fn stop(counter: Self::Handle) -> impl Future<Output = ()> {
        Task::stop(counter)
    }
}

pub struct SyncCounter(Counter);

impl Actor for SyncCounter {
    type Context = SyncContext<Self>;
}

impl Handler<Add> for SyncCounter {
    type Result = u64;

    fn handle(&mut self, Add(n): Add, _: &mut SyncContext<Self>) -> u64 {
        self.0.add(n)
    }
}

impl Ask for Thread {
    type Handle = Addr<SyncCounter>;

    async fn spawn() -> Self::Handle {
        SyncArbiter::start(1, || SyncCounter(Counter::new()))
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(Add(n)).await.expect("ask failed")
    }

    /// A sync actor stops only when its last address is dropped, and cannot be waited for.
    async fn stop(_: Self::Handle) {}
}

impl Actor for Sink {
    type Context = Context<Self>;
}

impl Handler<Push> for Sink {
    type Result = ();

    fn handle(&mut self, Push(value): Push, _: &mut Context<Self>) {
        self.push(value);
    }
}

impl Tell for Task {
    type Handle = Addr<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(sink)
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.do_send(Push(value));
    }
}

pub struct Relay<Next: Actor> {
    stage: Stage,
    next: Addr<Next>,
}

impl<Next: Actor> Actor for Relay<Next> {
    type Context = Context<Self>;
}

impl<Next: Actor<Context = Context<Next>> + Handler<Push>> Handler<Push> for Relay<Next> {
    type Result = ();

    fn handle(&mut self, Push(value): Push, _: &mut Context<Self>) {
        self.next.do_send(Push(self.stage.apply(value)));
    }
}

impl Tell for Pipeline {
    type Handle = Addr<Relay<Relay<Sink>>>;

    async fn spawn(sink: Sink) -> Self::Handle {
        let next = start(sink);
        let next = start(Relay { stage: Stage::SECOND, next });
        start(Relay { stage: Stage::FIRST, next })
    }

    async fn tell(first: &Self::Handle, value: u64) {
        first.do_send(Push(value));
    }
}
