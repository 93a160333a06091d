use std::future::pending;
use std::thread;

use tokio::task::yield_now;
use tokio::time::Instant;
use tokio_test::{assert_pending, assert_ready};
use workhive::sync::MutexLock;

use crate::support::{HOUR, RIVALS, ROUNDS, assert_panics, contend, hold_for_an_hour, waiting};

#[test]
fn tasks_and_threads_lose_no_update() {
    let total = MutexLock::new(0);
    contend(
        |_| {
            let mut total = total.lock().wait();
            let seen = *total;
            thread::yield_now();
            *total = seen + 1;
        },
        |_| {
            let total = total.clone();
            async move {
                let mut total = total.lock().await;
                let seen = *total;
                yield_now().await;
                *total = seen + 1;
            }
        },
    );
    assert_eq!(*total.lock().wait(), 2 * RIVALS * ROUNDS);
}

#[test]
fn waiters_are_served_in_order_and_try_lock_does_not_jump_the_queue() {
    let lock = MutexLock::new(());
    let held = lock.try_lock().unwrap();
    let (mut first, mut second) = (waiting(lock.lock()), waiting(lock.lock()));

    drop(held);

    assert!(lock.try_lock().is_none());
    assert_pending!(second.poll());
    drop(assert_ready!(first.poll()));
    drop(assert_ready!(second.poll()));
}

#[test]
fn a_cancelled_waiter_passes_on_a_lock_it_was_handed() {
    let lock = MutexLock::new(());
    let held = lock.try_lock().unwrap();
    let (cancelled, mut next) = (waiting(lock.lock()), waiting(lock.lock()));

    drop(held);
    drop(cancelled);

    assert!(next.is_woken());
    drop(assert_ready!(next.poll()));
}

#[test]
fn cancelling_a_holder_releases_the_lock_and_keeps_its_changes() {
    let lock = MutexLock::new(0);
    let running = waiting(async {
        let mut n = lock.lock().await;
        *n = 1;
        pending::<()>().await;
    });
    assert!(lock.try_lock().is_none());

    drop(running);

    assert_eq!(*lock.try_lock().unwrap(), 1);
}

#[tokio::test]
async fn a_panic_releases_the_lock_without_poisoning_it() {
    let lock = MutexLock::new(7);
    let [a, b, c] = [(); 3].map(|()| lock.clone());

    assert_panics(async move { a.with_lock(|_| panic!("sync")).await }).await;
    assert_panics(async move {
        let _guard = b.lock().await;
        panic!("async")
    })
    .await;
    let blocking = thread::spawn(move || c.with_lock(|_| panic!("blocking")).wait());
    assert!(blocking.join().is_err());

    assert_eq!(*lock.try_lock().unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn holders_take_turns_across_their_awaits() {
    let lock = MutexLock::new(());
    let start = Instant::now();
    let hold = || hold_for_an_hour(lock.lock());
    tokio::join!(hold(), hold(), hold());
    assert_eq!(start.elapsed(), 3 * HOUR);
}

#[test]
fn a_guard_outlives_its_handle_and_moves_between_threads() {
    let guard = MutexLock::new(7).lock().wait();
    assert_eq!(thread::spawn(move || *guard).join().unwrap(), 7);
}

#[test]
fn printing_a_held_lock_does_not_wait() {
    let lock = MutexLock::new(7);
    assert!(format!("{lock:?}").contains('7'));
    let guard = lock.lock().wait();
    assert!(format!("{lock:?}").contains("<locked>"));
    assert_eq!(format!("{guard:?}"), "7");
}
