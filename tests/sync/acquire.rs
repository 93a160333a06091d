//! Blocking and time-outs, which all the locks share.

use std::pin::pin;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::task::{spawn_blocking, yield_now};
use tokio::time::{Instant, advance, sleep};
use workhive::sync::{KeyedLock, MutexLock, ReadWriteLock};

use crate::support::{HOUR, on_entered_thread, waiting};

const MOMENT: Duration = Duration::from_millis(2);

/// Returns once a blocked thread has set its time-out, which shows as a task on the runtime.
async fn until_a_thread_waits() {
    while Handle::current().metrics().num_alive_tasks() == 0 {
        yield_now().await;
    }
}

#[test]
fn a_request_takes_nothing_until_it_is_driven() {
    let lock = MutexLock::new(());
    let _request = lock.lock();
    assert!(lock.try_lock().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_time_out_passes_exactly_on_the_paused_clock() {
    let lock = MutexLock::new(());
    let _held = lock.lock().await;
    let start = Instant::now();

    let error = lock.lock().timeout(HOUR).await.unwrap_err();

    assert_eq!(start.elapsed(), HOUR);
    assert_eq!(
        error.to_string(),
        "the lock was still busy after 3600s; look for a guard that is held too long"
    );
}

#[tokio::test(start_paused = true)]
async fn a_free_lock_is_taken_with_a_limit_of_zero_by_a_task_that_is_due_to_yield() {
    let (mutex, shared, keyed) = (MutexLock::new(()), ReadWriteLock::new(()), KeyedLock::new());
    for _ in 0..200 {
        drop(mutex.lock().timeout(Duration::ZERO).await.unwrap());
        drop(shared.read().timeout(Duration::ZERO).await.unwrap());
        drop(shared.write().timeout(Duration::ZERO).await.unwrap());
        drop(keyed.lock(1).timeout(Duration::ZERO).await.unwrap());
    }
}

#[tokio::test(start_paused = true)]
async fn a_lock_released_within_the_limit_is_taken() {
    let lock = MutexLock::new(());
    let held = lock.lock().await;
    let start = Instant::now();
    tokio::spawn(async move {
        sleep(HOUR).await;
        drop(held);
    });

    assert!(lock.lock().timeout(2 * HOUR).await.is_ok());
    assert_eq!(start.elapsed(), HOUR);
}

#[tokio::test(start_paused = true)]
async fn the_limit_runs_from_joining_the_queue() {
    let lock = MutexLock::new(());
    let _held = lock.lock().await;
    let request = lock.lock().timeout(HOUR);
    advance(5 * HOUR).await;
    let start = Instant::now();

    assert!(request.await.is_err());
    assert_eq!(start.elapsed(), HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_timed_out_request_leaves_the_queue_even_if_it_is_kept() {
    let lock = MutexLock::new(());
    let held = lock.lock().await;
    let mut request = pin!(lock.lock().timeout(HOUR));
    assert!(request.as_mut().await.is_err());

    drop(held);

    assert!(lock.try_lock().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_timed_out_closure_never_runs() {
    let lock = MutexLock::new(0);
    let held = lock.lock().await;
    assert!(lock.with_lock(|n| *n += 1).timeout(HOUR).await.is_err());
    drop(held);
    assert_eq!(*lock.lock().await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_free_lock_is_taken_whatever_the_limit() {
    for limit in [Duration::ZERO, Duration::MAX] {
        let lock = MutexLock::new(());
        assert!(lock.lock().timeout(limit).await.is_ok());
        assert!(on_entered_thread(move || lock.lock().timeout(limit).wait().is_ok()).await);
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_limit_waits_for_the_release() {
    let lock = MutexLock::new(());
    let held = lock.lock().await;
    let request = waiting(lock.lock().timeout(Duration::MAX));
    drop(held);
    assert!(request.await.is_ok());
}

#[tokio::test]
#[should_panic(expected = "Cannot block the current thread from within a runtime")]
async fn blocking_in_a_task_panics_even_on_a_free_lock() {
    drop(MutexLock::new(()).lock().wait());
}

#[tokio::test]
#[should_panic(expected = "Cannot block the current thread from within a runtime")]
async fn blocking_with_a_time_out_in_a_task_panics_too() {
    drop(MutexLock::new(()).lock().timeout(HOUR).wait());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn blocking_works_wherever_tokio_allows_it() {
    let lock = MutexLock::new(0);
    let add = {
        let lock = lock.clone();
        // More often than a task's cooperative budget would allow.
        move || (0..1000).for_each(|_| *lock.lock().wait() += 1)
    };

    on_entered_thread(add.clone()).await;
    spawn_blocking(add.clone()).await.unwrap();
    let in_place = async { tokio::task::block_in_place(add) };
    tokio::spawn(in_place).await.unwrap();

    assert_eq!(*lock.lock().await, 3000);
}

#[test]
fn a_blocking_closure_may_block_on_another_lock() {
    let (outer, inner) = (MutexLock::new(1), MutexLock::new(2));
    assert_eq!(outer.with_lock(|n| *n + *inner.lock().wait()).wait(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_blocked_thread_times_out_on_the_paused_clock() {
    let lock = MutexLock::new(());
    let _held = lock.lock().await;
    let start = Instant::now();

    let result = on_entered_thread(move || lock.lock().timeout(HOUR).wait()).await;

    assert!(result.is_err());
    assert_eq!(start.elapsed(), HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_blocked_thread_that_holds_the_clock_times_out_when_it_is_advanced() {
    let lock = MutexLock::new(());
    let _held = lock.lock().await;
    let waiter = spawn_blocking(move || lock.lock().timeout(HOUR).wait());
    until_a_thread_waits().await;

    advance(HOUR).await;

    assert!(waiter.await.unwrap().is_err());
}

#[tokio::test(start_paused = true)]
async fn a_blocked_thread_gets_a_released_lock_and_leaves_no_timer() {
    let lock = MutexLock::new(());
    let held = lock.lock().await;
    let waiter = spawn_blocking(move || lock.lock().timeout(HOUR).wait());
    until_a_thread_waits().await;

    drop(held);

    assert!(waiter.await.unwrap().is_ok());
    yield_now().await;
    assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
}

#[test]
fn a_thread_without_a_runtime_times_out_and_leaves_the_queue() {
    let lock = MutexLock::new(());
    let held = lock.lock().wait();
    assert!(lock.lock().timeout(MOMENT).wait().is_err());
    drop(held);
    assert!(lock.try_lock().is_some());
}

#[test]
fn a_blocked_thread_times_out_though_its_runtime_is_stalled_or_gone() {
    let lock = MutexLock::new(());
    let _held = lock.lock().wait();
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let handle = runtime.handle().clone();
    let _entered = handle.enter();

    assert!(lock.lock().timeout(MOMENT).wait().is_err());
    drop(runtime);
    assert!(lock.lock().timeout(MOMENT).wait().is_err());
}

#[test]
fn a_blocked_thread_outlives_the_shutdown_of_its_runtime() {
    let lock = MutexLock::new(());
    let held = lock.lock().wait();
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let handle = runtime.handle().clone();
    let (done, result) = mpsc::channel();
    thread::spawn(move || {
        let _entered = handle.enter();
        done.send(lock.lock().timeout(HOUR).wait())
    });
    runtime.block_on(until_a_thread_waits());

    drop(runtime);
    drop(held);

    assert!(result.recv().unwrap().is_ok());
}
