//! Ways to put threads and tasks in each other's way.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio_test::assert_pending;
use tokio_test::task::{self, Spawn};

pub(crate) const HOUR: Duration = Duration::from_secs(3600);

/// How many threads, or tasks, contend.
pub(crate) const RIVALS: usize = 4;

/// How often each of them does.
pub(crate) const ROUNDS: usize = 500;

/// Runs `f` on `RIVALS` threads that start together, giving each its index.
pub(crate) fn race<R: Send>(f: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let start = Barrier::new(RIVALS);
    let run = |index| {
        start.wait();
        f(index)
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..RIVALS).map(|i| scope.spawn(move || run(i))).collect();
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

/// Runs `ROUNDS` rounds on each of `RIVALS` threads and as many tasks, all at once.
pub(crate) fn contend<F>(on_thread: impl Fn(usize) + Sync, in_task: impl Fn(usize) -> F + Sync)
where
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_time().build().unwrap();
    race(|_| {
        let rounds: Vec<_> = (0..ROUNDS).map(&in_task).collect();
        let task = runtime.spawn(async {
            for round in rounds {
                round.await;
            }
        });
        (0..ROUNDS).for_each(&on_thread);
        runtime.block_on(task).unwrap();
    });
}

/// Runs `f` as a thread worker would: on a plain thread that has entered the runtime.
pub(crate) async fn on_entered_thread<R: Send + 'static>(
    f: impl FnOnce() -> R + Send + 'static,
) -> R {
    let runtime = Handle::current();
    let (done, result) = oneshot::channel();
    thread::spawn(move || {
        let _entered = runtime.enter();
        done.send(f()).ok();
    });
    result.await.expect("the thread panicked")
}

/// Polls `future` once, and checks that it has to wait.
#[track_caller]
pub(crate) fn waiting<F: Future<Output: std::fmt::Debug>>(future: F) -> Spawn<F> {
    let mut future = task::spawn(future);
    assert_pending!(future.poll());
    future
}

/// Runs `future` as a task, and checks that it panics.
pub(crate) async fn assert_panics(future: impl Future<Output = ()> + Send + 'static) {
    assert!(tokio::spawn(future).await.unwrap_err().is_panic());
}

pub(crate) async fn hold_for_an_hour(request: impl Future) {
    let _guard = request.await;
    tokio::time::sleep(HOUR).await;
}

pub(crate) async fn hold_for_ever(request: impl Future) {
    let _guard = request.await;
    std::future::pending().await
}
