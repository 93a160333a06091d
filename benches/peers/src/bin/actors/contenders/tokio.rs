//! An actor written by hand, as tokio's tutorial shows it: a task that loops over `mpsc::Receiver::recv`
//! and answers through a `oneshot`. It catches no panics and has no name or lifecycle.
//!
//! - **Mailbox** is bounded at workhive's default capacity, far above the tutorial's 32. tokio
//!   allocates it as it fills, so the room costs nothing and senders seldom wait.
//! - **Tell** sends the bare value, with no reply channel.
//! - **Own thread** blocks on a `std::sync::mpsc` channel, which spins briefly before it sleeps.
//! - **Stop** is a message, after which the caller awaits `Sender::closed`.

use tokio::sync::{mpsc, oneshot};

use super::{Ask, AskAsync, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink, Stage};

contenders!("tokio", HandWritten, Tokio: Task, Thread, Pipeline);

const CAPACITY: usize = 65_536;

pub enum Request {
    Add(u64, oneshot::Sender<u64>),
    AddAsync(u64, oneshot::Sender<u64>),
    Stop,
}

impl Ask for Task {
    type Handle = mpsc::Sender<Request>;

    async fn spawn() -> Self::Handle {
        let (handle, mut mailbox) = mpsc::channel(CAPACITY);
        let mut counter = Counter::new();
        tokio::spawn(async move {
            while let Some(request) = mailbox.recv().await {
                let _ = match request {
                    Request::Add(n, reply) => reply.send(counter.add(n)),
                    Request::AddAsync(n, reply) => reply.send(counter.add_async(n).await),
                    Request::Stop => break,
                };
            }
        });
        handle
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        counter
            .send(Request::Add(n, reply))
            .await
            .expect("ask failed");
        total.await.expect("no reply")
    }

    async fn stop(counter: Self::Handle) {
        counter.send(Request::Stop).await.expect("stop failed");
        counter.closed().await;
    }
}

impl AskAsync for Task {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        counter
            .send(Request::AddAsync(n, reply))
            .await
            .expect("ask failed");
        total.await.expect("no reply")
    }
}

impl Ask for Thread {
    type Handle = std::sync::mpsc::Sender<(u64, oneshot::Sender<u64>)>;

    async fn spawn() -> Self::Handle {
        let (handle, mailbox): (Self::Handle, _) = std::sync::mpsc::channel();
        let mut counter = Counter::new();
        std::thread::spawn(move || {
            for (n, reply) in mailbox {
                let _ = reply.send(counter.add(n));
            }
        });
        handle
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        counter.send((n, reply)).expect("ask failed");
        total.await.expect("no reply")
    }

    /// Dropping the last sender ends the thread.
    async fn stop(_: Self::Handle) {}
}

fn start_sink(mut sink: Sink) -> mpsc::Sender<u64> {
    let (handle, mut mailbox) = mpsc::channel(CAPACITY);
    tokio::spawn(async move {
        while let Some(value) = mailbox.recv().await {
            sink.push(value);
        }
    });
    handle
}

fn start_relay(stage: Stage, next: mpsc::Sender<u64>) -> mpsc::Sender<u64> {
    let (handle, mut mailbox) = mpsc::channel(CAPACITY);
    tokio::spawn(async move {
        while let Some(value) = mailbox.recv().await {
            next.send(stage.apply(value)).await.expect("tell failed");
        }
    });
    handle
}

impl Tell for Task {
    type Handle = mpsc::Sender<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start_sink(sink)
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.send(value).await.expect("tell failed");
    }
}

impl Tell for Pipeline {
    type Handle = mpsc::Sender<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start_relay(Stage::FIRST, start_relay(Stage::SECOND, start_sink(sink)))
    }

    async fn tell(first: &Self::Handle, value: u64) {
        first.send(value).await.expect("tell failed");
    }
}
