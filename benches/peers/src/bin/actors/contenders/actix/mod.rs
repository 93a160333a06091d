//! actix, with a bounded mailbox. It has no feature that costs anything at run time.
//!
//! - **Runtime.** Its actors cannot move between threads, so callers are local tasks of a `System`.
//!   On two threads, the actors get a second `Arbiter` through `start_in_arbiter`. Every message
//!   from a caller then crosses threads, where tokio may keep a caller and its actor on one; the
//!   one-thread row shows actix without the crossing.
//! - **Spawn and idle bytes** use `start` on the caller's arbiter on both runtimes, as a
//!   short-lived actor would. The pipeline's stages share one arbiter, and so do a proxy and its
//!   counter. All of that avoids crossings.
//! - **Tell** is `try_send`, and `send` when the mailbox is full. On one thread a flood is no slower
//!   that way than with `do_send`, which ignores the bound, and twice as fast with large inputs.
//!   Handlers cannot wait for room, so they use `do_send`.
//! - **Time-out** is `Request::timeout`.
//! - **Async handler** is an `AtomicResponse`, the form that keeps other messages out meanwhile.
//! - **Concurrent handler** is a `ResponseActFuture`, which has no limit.
//! - **Own thread** is a `SyncArbiter` of one thread.
//! - **Stop** is a message that calls `Context::stop`, since an address cannot be joined.

mod programs;

use std::cell::RefCell;
use std::time::Duration;

use actix::prelude::*;
use tokio::task::JoinHandle;

use super::{
    Ask, AskAsync, AskConcurrent, AskTimeout, CAPACITY, Tell, TellAsync, TellBlock, contenders,
};
use crate::host::{Host, Threads, join};
use crate::state::{Block, Counter, Sink, Stage, suspend};

pub use programs::Spread;

contenders! {
    "actix", Framework, Arbiters:
    /// An actor on the second arbiter, where there is one.
    Task,
    /// An actor on its caller's arbiter.
    Local,
    Thread,
    /// An actor that asks the counter for its caller.
    Proxy,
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

fn bound<A: Actor<Context = Context<A>>>(actor: A, context: &mut Context<A>) -> A {
    context.set_mailbox_capacity(CAPACITY);
    actor
}

/// Starts `actor` on the current arbiter.
fn start_local<A: Actor<Context = Context<A>>>(actor: A) -> Addr<A> {
    A::create(|context| bound(actor, context))
}

/// Starts `actor` on the second arbiter, if there is one and this is not it.
fn start<A: Actor<Context = Context<A>> + Send>(actor: A) -> Addr<A> {
    SECOND_ARBITER.with_borrow(|second| match second {
        Some(arbiter) => A::start_in_arbiter(&arbiter.handle(), |context| bound(actor, context)),
        None => start_local(actor),
    })
}

struct Add(u64);
struct AddAsync(u64);
struct AddConcurrent(u64);
struct Stop;
struct Push(u64);
struct PushAsync(u64);

impl Message for Add {
    type Result = u64;
}

impl Message for AddAsync {
    type Result = u64;
}

impl Message for AddConcurrent {
    type Result = u64;
}

impl Message for Stop {
    type Result = ();
}

impl Message for Push {
    type Result = ();
}

impl Message for PushAsync {
    type Result = ();
}

impl Message for Block {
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

impl Handler<AddConcurrent> for Counter {
    type Result = ResponseActFuture<Self, u64>;

    fn handle(&mut self, AddConcurrent(n): AddConcurrent, _: &mut Context<Self>) -> Self::Result {
        Box::pin(suspend().into_actor(self).map(move |(), counter, _| counter.add(n)))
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

impl AskConcurrent for Task {
    async fn ask_concurrent(counter: &Self::Handle, n: u64) -> u64 {
        counter.send(AddConcurrent(n)).await.expect("ask failed")
    }
}

impl AskTimeout for Task {
    async fn ask_timeout(counter: &Self::Handle, n: u64, limit: Duration) -> u64 {
        counter.send(Add(n)).timeout(limit).await.expect("ask failed")
    }
}

pub struct ProxyActor(Addr<Counter>);

impl Actor for ProxyActor {
    type Context = Context<Self>;
}

impl Handler<Add> for ProxyActor {
    type Result = AtomicResponse<Self, u64>;

    fn handle(&mut self, add: Add, _: &mut Context<Self>) -> Self::Result {
        let total = self.0.send(add).into_actor(self).map(|total, _, _| total.expect("ask failed"));
        AtomicResponse::new(Box::pin(total))
    }
}

impl Ask for Proxy {
    type Handle = Addr<ProxyActor>;

    async fn spawn() -> Self::Handle {
        start(ProxyActor(start(Counter::new())))
    }

    async fn ask(proxy: &Self::Handle, n: u64) -> u64 {
        proxy.send(Add(n)).await.expect("ask failed")
    }

    /// Dropping the last address ends the proxy, and with it the counter.
    async fn stop(_: Self::Handle) {}
}

impl Ask for Local {
    type Handle = Addr<Counter>;

    async fn spawn() -> Self::Handle {
        start_local(Counter::new())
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

impl Handler<PushAsync> for Sink {
    type Result = AtomicResponse<Self, ()>;

    fn handle(&mut self, PushAsync(value): PushAsync, _: &mut Context<Self>) -> Self::Result {
        let push = suspend().into_actor(self).map(move |(), sink, _| sink.push(value));
        AtomicResponse::new(Box::pin(push))
    }
}

impl Handler<Block> for Sink {
    type Result = ();

    fn handle(&mut self, block: Block, _: &mut Context<Self>) {
        self.push_block(&block);
    }
}

/// Tells `target`, or asks it if its mailbox is full, which is actix's one way to wait for room.
async fn tell<A, M>(target: &Addr<A>, message: M)
where
    A: Actor<Context = Context<A>> + Handler<M>,
    M: Message<Result = ()> + Send + 'static,
{
    match target.try_send(message) {
        Ok(()) => {}
        Err(SendError::Full(message)) => target.send(message).await.expect("tell failed"),
        Err(SendError::Closed(_)) => panic!("tell failed"),
    }
}

impl Tell for Task {
    type Handle = Addr<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        tell(sink, Push(value))
    }
}

impl Tell for Local {
    type Handle = Addr<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start_local(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        Task::tell(sink, value)
    }
}

impl TellAsync for Task {
    fn tell_async(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        tell(sink, PushAsync(value))
    }
}

impl TellBlock for Task {
    type Handle = Addr<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(sink)
    }

    fn tell_block(sink: &Self::Handle, block: Block) -> impl Future<Output = ()> {
        tell(sink, block)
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
        tell(first, Push(value)).await;
    }
}
