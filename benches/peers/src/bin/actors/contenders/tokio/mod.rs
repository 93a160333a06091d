//! An actor written by hand: a task that loops over `recv_many` on an `mpsc` channel and answers
//! through a `oneshot`. It catches no panics and has no lifecycle.
//!
//! - **Mailbox** is bounded. tokio allocates it as it fills, so the room costs nothing.
//! - **`tokio-unbounded`** is the same actor without backpressure, which is faster. It is shown as
//!   a floor and left out of the ratios.
//! - **Tell** sends the bare value, with no reply channel.
//! - **Time-out** is `tokio::time::timeout` around the send and the reply.
//! - **Own thread** blocks on an unbounded `std::sync::mpsc` channel.
//! - **Stop** is a message, after which the caller waits for the channel to close.

mod concurrent;
mod programs;
mod span;

use std::marker::PhantomData;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::{Ask, AskAsync, AskTimeout, CAPACITY, Contender, Kind, Tell, TellBlock, contenders};
use crate::host::Tokio;
use crate::state::{Block, Counter, Sink, Stage};

contenders! {
    "tokio", HandWritten, Tokio:
    Bounded,
    Thread,
    /// An actor that asks the counter for its caller.
    Proxy,
    /// A sink whose handler awaits.
    AsyncSink,
    /// Actors that run each handler in its sender's span.
    Traced,
    /// An actor that has several handlers under way at once.
    Unordered,
}
contenders!("tokio-unbounded", Floor, Tokio: Unbounded);

/// Spawns a task that runs `$handler` on each message, and gives its sender. As a macro, it lets a
/// handler await and return with no closure or future around it.
macro_rules! serve {
    ($channel:ty, |$message:tt: $type:ty| $handler:expr) => {{
        let (sender, mut mailbox) = <$channel>::open::<$type>();
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while <$channel>::recv_many(&mut mailbox, &mut batch).await > 0 {
                for $message in batch.drain(..) {
                    $handler;
                }
            }
        });
        sender
    }};
}
use serve;

/// What tokio's two `mpsc` channels have in common.
pub trait Channel: Contender {
    type Sender<T: Send + 'static>: Clone + Send + Sync + 'static;
    type Receiver<T: Send + 'static>: Send + 'static;

    fn open<T: Send>() -> (Self::Sender<T>, Self::Receiver<T>);
    fn send<T: Send>(to: &Self::Sender<T>, message: T) -> impl Future<Output = ()> + Send;
    fn recv_many<T: Send>(
        from: &mut Self::Receiver<T>,
        batch: &mut Vec<T>,
    ) -> impl Future<Output = usize> + Send;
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

    fn recv_many<T: Send + 'static>(
        from: &mut Self::Receiver<T>,
        batch: &mut Vec<T>,
    ) -> impl Future<Output = usize> {
        from.recv_many(batch, CAPACITY)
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

    fn recv_many<T: Send + 'static>(
        from: &mut Self::Receiver<T>,
        batch: &mut Vec<T>,
    ) -> impl Future<Output = usize> {
        from.recv_many(batch, CAPACITY)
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
        let mut counter = Counter::new();
        serve!(C, |request: Request| match request {
            Request::Add(n, reply) => _ = reply.send(counter.add(n)),
            Request::AddAsync(n, reply) => _ = reply.send(counter.add_async(n).await),
            Request::Stop => return,
        })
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

impl AskTimeout for Bounded {
    async fn ask_timeout(counter: &Self::Handle, n: u64, limit: Duration) -> u64 {
        tokio::time::timeout(limit, Self::ask(counter, n)).await.expect("ask timed out")
    }
}

impl Ask for Proxy {
    type Handle = mpsc::Sender<(u64, oneshot::Sender<u64>)>;

    async fn spawn() -> Self::Handle {
        let counter = <Bounded as Ask>::spawn().await;
        serve!(Bounded, |(n, reply): (u64, oneshot::Sender<u64>)| {
            let _ = reply.send(Bounded::ask(&counter, n).await);
        })
    }

    async fn ask(proxy: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        Bounded::send(proxy, (n, reply)).await;
        total.await.expect("no reply")
    }

    /// Dropping the last sender ends the proxy, and with it the counter.
    async fn stop(_: Self::Handle) {}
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
    serve!(C, |value: u64| sink.push(value))
}

fn start_relay<C: Channel>(stage: Stage, next: C::Sender<u64>) -> C::Sender<u64> {
    serve!(C, |value: u64| C::send(&next, stage.apply(value)).await)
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

impl Tell for AsyncSink {
    type Handle = mpsc::Sender<u64>;

    async fn spawn(mut sink: Sink) -> Self::Handle {
        serve!(Bounded, |value: u64| sink.push_async(value).await)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> {
        Bounded::send(sink, value)
    }
}

impl TellBlock for Bounded {
    type Handle = mpsc::Sender<Block>;

    async fn spawn(mut sink: Sink) -> Self::Handle {
        serve!(Bounded, |block: Block| sink.push_block(&block))
    }

    async fn tell_block(sink: &Self::Handle, block: Block) {
        sink.send(block).await.expect("send failed");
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
