//! The runtime that a sample runs on.

use clap::ValueEnum;
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Threads {
    /// tokio's current-thread runtime
    #[value(name = "1")]
    One = 1,
    /// tokio's multi-thread runtime with two workers
    #[value(name = "2")]
    Two = 2,
}

impl Threads {
    pub fn count(self) -> usize {
        self as usize
    }

    /// A runtime with the I/O and time drivers on, as `#[tokio::main]` builds it.
    pub fn runtime(self) -> Runtime {
        match self {
            Self::One => Builder::new_current_thread().enable_all().build(),
            Self::Two => {
                Builder::new_multi_thread().worker_threads(self.count()).enable_all().build()
            }
        }
        .expect("the runtime could not be built")
    }
}

/// Where a contender's callers run.
pub trait Host: 'static {
    /// Whether [`spawn`](Self::spawn) puts each caller inside a span.
    const CALLERS_IN_SPAN: bool = false;

    /// Runs `main` as a spawned task on a new runtime, and shuts that runtime down.
    fn run<T: Send + 'static>(
        threads: Threads,
        main: impl Future<Output = T> + Send + 'static,
    ) -> T;

    /// Starts a caller from inside [`run`](Self::run).
    fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T>;
}

/// A plain tokio runtime.
pub struct Tokio;

impl Host for Tokio {
    fn run<T: Send + 'static>(
        threads: Threads,
        main: impl Future<Output = T> + Send + 'static,
    ) -> T {
        threads.runtime().block_on(async { join(Self::spawn(main)).await })
    }

    fn spawn<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        tokio::spawn(task)
    }
}

/// A task's output. Its panic, which is how a check fails, goes on in the caller.
pub async fn join<T>(task: JoinHandle<T>) -> T {
    task.await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
}
