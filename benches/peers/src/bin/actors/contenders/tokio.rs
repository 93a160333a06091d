//! An actor written by hand, as tokio's tutorial shows it: a task that loops over `recv` on an
//! `mpsc` channel and answers through a `oneshot`. It catches no panics and has no lifecycle.
//!
//! - **Mailbox** is bounded, as the tutorial advises, but at workhive's default capacity and not at
//!   the tutorial's 32. tokio allocates it as it fills, so the room costs nothing.
//! - **`tokio-unbounded`** is the same actor without backpressure, which is faster. It is shown as
//!   a floor and left out of the ratios.
//! - **Tell** sends the bare value, with no reply channel.
//! - **Own thread** blocks on an unbounded `std::sync::mpsc` channel.
//! - **Stop** is a message, after which the caller waits for the channel to close.

use std::marker::PhantomData;

use tokio::sync::{mpsc, oneshot};

use super::{Ask, AskAsync, Contender, Kind, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink, Stage};

contenders!("tokio", HandWritten, Tokio: Bounded, Thread);
contenders!("tokio-unbounded", Floor, Tokio: Unbounded);

const CAPACITY: usize = 65_536;

/// What tokio's two `mpsc` channels have in common.
pub trait Channel: Contender {
    type Sender<T: Send + 'static>: Clone + Send + Sync + 'static;
    type Receiver<T: Send + 'static>: Send + 'static;

    fn open<T: Send>() -> (Self::Sender<T>, Self::Receiver<T>);
    fn send<T: Send>(to: &Self::Sender<T>, message: T) -> impl Future<Output = ()> + Send;
    fn recv<T: Send>(from: &mut Self::Receiver<T>) -> impl Future<Output = Option<T>> + Send;
    fn closed<T: Send>(sender: &Self::Sender<T>) -> impl Future<Output = ()> + Send;
}

impl Channel for Bounded {
    type Sender<T: Send + 'static> = mpsc::Sender<T>;
    type Receiver<T: Send + 'static> = mpsc::Receiver<T>;

    fn open<T: Send + 'static>() -> (Self::Sender<T>, Self::Receiver<T>) {
        mpsc::channel(CAPACITY)
    }

    async fn send<T: Send + 'static>(to: &Self::Sender<T>, message: T) {
        to.send(message).await.expect("send failed");
    }

    fn recv<T: Send + 'static>(from: &mut Self::Receiver<T>) -> impl Future<Output = Option<T>> {
        from.recv()
    }

    fn closed<T: Send + 'static>(sender: &Self::Sender<T>) -> impl Future<Output = ()> {
        sender.closed()
    }
}

impl Channel for Unbounded {
    type Sender<T: Send + 'static> = mpsc::UnboundedSender<T>;
    type Receiver<T: Send + 'static> = mpsc::UnboundedReceiver<T>;

    fn open<T: Send + 'static>() -> (Self::Sender<T>, Self::Receiver<T>) {
        mpsc::unbounded_channel()
    }

    async fn send<T: Send + 'static>(to: &Self::Sender<T>, message: T) {
        to.send(message).expect("send failed");
    }

    fn recv<T: Send + 'static>(from: &mut Self::Receiver<T>) -> impl Future<Output = Option<T>> {
        from.recv()
    }

    fn closed<T: Send + 'static>(sender: &Self::Sender<T>) -> impl Future<Output = ()> {
        sender.closed()
    }
}

pub enum Request {
    Add(u64, oneshot::Sender<u64>),
    AddAsync(u64, oneshot::Sender<u64>),
    Stop,
}

impl<C: Channel> Ask for C {
    type Handle = C::Sender<Request>;

    async fn spawn() -> Self::Handle {
        let (handle, mut mailbox) = C::open();
        let mut counter = Counter::new();
        tokio::spawn(async move {
            while let Some(request) = C::recv(&mut mailbox).await {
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
        C::send(counter, Request::Add(n, reply)).await;
        total.await.expect("no reply")
    }

    async fn stop(counter: Self::Handle) {
        C::send(&counter, Request::Stop).await;
        C::closed(&counter).await;
    }
}

impl<C: Channel> AskAsync for C {
    async fn ask_async(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        C::send(counter, Request::AddAsync(n, reply)).await;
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

fn start_sink<C: Channel>(mut sink: Sink) -> C::Sender<u64> {
    let (handle, mut mailbox) = C::open();
    tokio::spawn(async move {
        while let Some(value) = C::recv(&mut mailbox).await {
            sink.push(value);
        }
    });
    handle
}

fn start_relay<C: Channel>(stage: Stage, next: C::Sender<u64>) -> C::Sender<u64> {
    let (handle, mut mailbox) = C::open();
    tokio::spawn(async move {
        while let Some(value) = C::recv(&mut mailbox).await {
            C::send(&next, stage.apply(value)).await;
        }
    });
    handle
}

impl<C: Channel> Tell for C {
    type Handle = C::Sender<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        start_sink::<C>(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        C::send(sink, value)
    }
}

pub struct Pipeline<C>(PhantomData<C>);

impl<C: Channel> Contender for Pipeline<C> {
    const NAME: &'static str = C::NAME;
    const KIND: Kind = C::KIND;
    type Host = Tokio;
}

impl<C: Channel> Tell for Pipeline<C> {
    type Handle = C::Sender<u64>;

    async fn spawn(sink: Sink) -> Self::Handle {
        let next = start_sink::<C>(sink);
        let next = start_relay::<C>(Stage::SECOND, next);
        start_relay::<C>(Stage::FIRST, next)
    }

    fn tell(first: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        C::send(first, value)
    }
}
