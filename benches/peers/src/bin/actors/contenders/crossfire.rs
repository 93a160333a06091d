//! An actor written by hand on crossfire: a task that loops over `recv` on a bounded `mpsc` channel.
//! It catches no panics and has no lifecycle.
//!
//! - **Mailbox** is an array, which is allocated whole when the actor starts.
//! - **Replies** use crossfire's own `oneshot`, which is faster than tokio's.
//! - **Tell** sends the bare value, with no reply channel.
//! - **Stop** drops the last sender, and cannot be waited for.

use crossfire::oneshot::{self, TxOneshot};
use crossfire::{MAsyncTx, mpsc};

use super::{Ask, CAPACITY, Tell, contenders};
use crate::host::Tokio;
use crate::state::{Counter, Sink};

contenders!("crossfire", HandWritten, Tokio: Task);

type Sender<T> = MAsyncTx<mpsc::Array<T>>;

fn start<T: Send + Unpin + 'static>(mut handle: impl FnMut(T) + Send + 'static) -> Sender<T> {
    // crossfire asks for this call, which stops it from spinning on a machine with one core.
    crossfire::detect_backoff_cfg();
    let (sender, mailbox) = mpsc::bounded_async(CAPACITY);
    tokio::spawn(async move {
        while let Ok(message) = mailbox.recv().await {
            handle(message);
        }
    });
    sender
}

impl Ask for Task {
    type Handle = Sender<(u64, TxOneshot<u64>)>;

    async fn spawn() -> Self::Handle {
        let mut counter = Counter::new();
        start(move |(n, reply): (u64, TxOneshot<u64>)| reply.send(counter.add(n)))
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::oneshot();
        counter.send((n, reply)).await.expect("ask failed");
        total.await.expect("no reply")
    }

    async fn stop(_: Self::Handle) {}
}

impl Tell for Task {
    type Handle = Sender<u64>;

    async fn spawn(mut sink: Sink) -> Self::Handle {
        start(move |value| sink.push(value))
    }

    async fn tell(sink: &Self::Handle, value: u64) {
        sink.send(value).await.expect("tell failed");
    }
}
