//! The states and handler bodies that every contender wraps, so that all do the same work.

use std::future::poll_fn;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

use tokio::sync::oneshot;

use crate::subscriber::in_request_span;

static LIVE_COUNTERS: AtomicUsize = AtomicUsize::new(0);

/// The actor that is asked.
pub struct Counter {
    total: u64,
}

impl Counter {
    pub fn new() -> Self {
        LIVE_COUNTERS.fetch_add(1, Relaxed);
        Self { total: 0 }
    }

    /// How many counters exist, which shows whether their actors really stopped.
    pub fn live() -> usize {
        LIVE_COUNTERS.load(Relaxed)
    }

    /// Returns the new total.
    pub fn add(&mut self, n: u64) -> u64 {
        self.total += n;
        self.total
    }

    pub async fn add_async(&mut self, n: u64) -> u64 {
        suspend().await;
        self.add(n)
    }
}

impl Drop for Counter {
    fn drop(&mut self) {
        LIVE_COUNTERS.fetch_sub(1, Relaxed);
    }
}

/// Is pending once. `tokio::task::yield_now` would also poll the I/O driver, and that system call
/// would hide the cost being measured.
pub async fn suspend() {
    let mut suspended = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut suspended, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// The actor that is told. It announces the end itself, because a final ask would overtake the
/// backlog in a mailbox that does not keep order.
pub struct Sink {
    awaited: u64,
    sum: u64,
    done: Option<oneshot::Sender<Received>>,
}

/// What a [`Sink`] reports after its last value.
pub struct Received {
    pub sum: u64,
    /// Whether the last value's handler ran inside a sender's span.
    pub in_span: bool,
}

impl Sink {
    /// The receiver gets the sum of the first `awaited` values.
    pub fn new(awaited: u64) -> (Self, oneshot::Receiver<Received>) {
        let (done, received) = oneshot::channel();
        (Self { awaited, sum: 0, done: Some(done) }, received)
    }

    pub fn push(&mut self, value: u64) {
        self.sum += value;
        self.awaited -= 1;
        if self.awaited == 0 {
            self.report();
        }
    }

    pub async fn push_async(&mut self, value: u64) {
        suspend().await;
        self.push(value);
    }

    pub fn push_block(&mut self, block: &Block) {
        self.push(block.sum());
    }

    #[cold]
    fn report(&mut self) {
        if let Some(done) = self.done.take() {
            // The receiver is gone only if the sample has already failed.
            let _ = done.send(Received { sum: self.sum, in_span: in_request_span() });
        }
    }
}

/// An input of 256 bytes.
pub struct Block([u64; 32]);

const _: () = assert!(size_of::<Block>() == 256);

impl Block {
    pub fn filled_with(value: u64) -> Self {
        Self([value; _])
    }

    pub fn sum(&self) -> u64 {
        self.0.iter().sum()
    }
}

/// A step of the pipeline, which runs [`FIRST`](Self::FIRST), [`SECOND`](Self::SECOND) and a [`Sink`].
pub struct Stage {
    factor: u64,
}

impl Stage {
    pub const FIRST: Self = Self { factor: 2 };
    pub const SECOND: Self = Self { factor: 3 };

    pub fn apply(&self, value: u64) -> u64 {
        value * self.factor + 1
    }
}
