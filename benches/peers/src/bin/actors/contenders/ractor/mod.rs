//! ractor, with native async traits (no `async-trait`) and without its default
//! `message_span_propogation` feature. Its one kind of mailbox is unbounded.
//!
//! - **Actors** have no name, which keeps them out of the global registry.
//! - **Ask** is `call` with no timeout, and **tell** is `cast`, which never waits.
//! - **Own thread** is `spawn_local` on a `ThreadLocalActorSpawner` of its own.
//! - **With a subscriber** each actor runs in an INFO span of its own, which no feature turns off.
//! - **Stop** is `stop_and_wait`.

mod programs;

use ractor::thread_local::ThreadLocalActorSpawner;
use ractor::{Actor, ActorProcessingErr, ActorRef, RpcReplyPort};

use super::{Ask, AskAsync, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink, Stage};

contenders!("ractor", Framework, Tokio: Task, Thread, Pipeline);

type Handled<T = ()> = Result<T, ActorProcessingErr>;

async fn start<A: Actor>(actor: A, arguments: A::Arguments) -> ActorRef<A::Msg> {
    A::spawn(None, actor, arguments).await.expect("spawn failed").0
}

pub enum Request {
    Add(u64, RpcReplyPort<u64>),
    AddAsync(u64, RpcReplyPort<u64>),
}

#[derive(Default)]
struct CounterActor;

impl Actor for CounterActor {
    type Msg = Request;
    type State = Counter;
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<Request>, (): ()) -> Handled<Counter> {
        Ok(Counter::new())
    }

    async fn handle(
        &self,
        _: ActorRef<Request>,
        request: Request,
        counter: &mut Counter,
    ) -> Handled {
        match request {
            Request::Add(n, reply) => reply.send(counter.add(n))?,
            Request::AddAsync(n, reply) => reply.send(counter.add_async(n).await)?,
        }
        Ok(())
    }
}

impl Ask for Task {
    type Handle = ActorRef<Request>;

    async fn spawn() -> Self::Handle {
        start(CounterActor, ()).await
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let call = counter.call(|reply| Request::Add(n, reply), None);
        call.await.expect("ask failed").expect("no reply")
    }

    async fn stop(counter: Self::Handle) {
        counter.stop_and_wait(None, None).await.expect("stop failed");
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        let call = counter.call(|reply| Request::AddAsync(n, reply), None);
        call.await.expect("ask failed").expect("no reply")
    }
}

impl Ask for Thread {
    type Handle = ActorRef<Request>;

    async fn spawn() -> Self::Handle {
        let spawned = ractor::spawn_local::<CounterActor>((), ThreadLocalActorSpawner::new());
        spawned.await.expect("spawn failed").0
    }

    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> {
        Task::ask(counter, n)
    }

    fn stop(counter: Self::Handle) -> impl Future<Output = ()> {
        Task::stop(counter)
    }
}

struct SinkActor;

impl Actor for SinkActor {
    type Msg = u64;
    type State = Sink;
    type Arguments = Sink;

    async fn pre_start(&self, _: ActorRef<u64>, sink: Sink) -> Handled<Sink> {
        Ok(sink)
    }

    async fn handle(&self, _: ActorRef<u64>, value: u64, sink: &mut Sink) -> Handled {
        sink.push(value);
        Ok(())
    }
}

impl Tell for Task {
    type Handle = ActorRef<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start(SinkActor, sink).await
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.cast(value).expect("tell failed");
    }
}

struct Relay {
    stage: Stage,
    next: ActorRef<u64>,
}

impl Actor for Relay {
    type Msg = u64;
    type State = ();
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<u64>, (): ()) -> Handled {
        Ok(())
    }

    async fn handle(&self, _: ActorRef<u64>, value: u64, (): &mut ()) -> Handled {
        Ok(self.next.cast(self.stage.apply(value))?)
    }
}

impl Tell for Pipeline {
    type Handle = ActorRef<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        let next = start(SinkActor, sink).await;
        let next = start(Relay { stage: Stage::SECOND, next }, ()).await;
        start(Relay { stage: Stage::FIRST, next }, ()).await
    }

    async fn tell(first: &Self::Handle, value: u64) {
        first.cast(value).expect("tell failed");
    }
}
