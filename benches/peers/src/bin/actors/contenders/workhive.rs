//! workhive, with its default features and settings, and so with every rule on.
//!
//! - **Ask** awaits a `call`, and **tell** is `call(..).tell().await`.
//! - **Pipeline** is a chain of `resume_on`, so the sender names the route and the stages know
//!   nothing of each other.
//! - **Relay** is the pipeline as the peers have it: each stage holds the next and tells it, with
//!   `try_tell`. Like their unbounded mailboxes, that gives no backpressure.
//! - **In place** is `WorkerBuilder::in_place`.
//! - **Own thread** is `spawn_thread`.
//! - **Stop** awaits `terminate(Terminate::Drain)`.

use workhive::{Terminate, Worker};

use super::{Ask, AskAsync, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink, Stage};

contenders!("workhive", Workhive, Tokio: Task, InPlace, Thread, Pipeline, Relay);

impl Ask for Task {
    type Handle = Worker<Counter>;

    async fn spawn() -> Self::Handle {
        Worker::spawn(Counter::new())
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.call(n, Counter::add).await.expect("ask failed")
    }

    async fn stop(counter: Self::Handle) {
        counter.terminate(Terminate::Drain).await;
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        counter.call_async(n, Counter::add_async).await.expect("ask failed")
    }
}

impl Ask for InPlace {
    type Handle = Worker<Counter>;

    async fn spawn() -> Self::Handle {
        Worker::builder().in_place().spawn(Counter::new())
    }

    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> {
        Task::ask(counter, n)
    }

    fn stop(counter: Self::Handle) -> impl Future<Output = ()> {
        Task::stop(counter)
    }
}

impl Ask for Thread {
    type Handle = Worker<Counter>;

    async fn spawn() -> Self::Handle {
        Worker::builder().spawn_thread(Counter::new).expect("spawn failed")
    }

    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> {
        Task::ask(counter, n)
    }

    fn stop(counter: Self::Handle) -> impl Future<Output = ()> {
        Task::stop(counter)
    }
}

impl Tell for Task {
    type Handle = Worker<Sink>;

    async fn spawn(sink: Sink) -> Self::Handle {
        Worker::spawn(sink)
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.call(value, Sink::push).tell().await.expect("tell failed");
    }
}

impl Tell for Pipeline {
    type Handle = (Worker<Stage>, Worker<Stage>, Worker<Sink>);

    async fn spawn(sink: Sink) -> Self::Handle {
        (Worker::spawn(Stage::FIRST), Worker::spawn(Stage::SECOND), Worker::spawn(sink))
    }

    async fn tell((first, second, sink): &Self::Handle, value: u64) {
        first
            .call(value, |stage, value| stage.apply(value))
            .resume_on(second, |stage, value| stage.apply(value))
            .resume_on(sink, Sink::push)
            .tell()
            .await
            .expect("tell failed");
    }
}

type Second = (Stage, Worker<Sink>);
type First = (Stage, Worker<Second>);

impl Tell for Relay {
    type Handle = Worker<First>;

    async fn spawn(sink: Sink) -> Self::Handle {
        Worker::spawn((Stage::FIRST, Worker::spawn((Stage::SECOND, Worker::spawn(sink)))))
    }

    async fn tell(start: &Self::Handle, value: u64) {
        fn first((stage, next): &mut First, value: u64) {
            next.call(stage.apply(value), second).try_tell().expect("tell failed");
        }

        fn second((stage, sink): &mut Second, value: u64) {
            sink.call(stage.apply(value), Sink::push).try_tell().expect("tell failed");
        }

        start.call(value, first).tell().await.expect("tell failed");
    }
}
