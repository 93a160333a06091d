use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use tokio::task::yield_now;
use tokio::time::Instant;
use tokio_test::{assert_pending, assert_ready};
use workhive::sync::KeyedLock;

use crate::support::{
    HOUR, RIVALS, ROUNDS, assert_panics, contend, hold_for_an_hour, hold_for_ever, race, waiting,
};

/// What an idle table may keep: room for a few hundred keys, however many have passed.
const IDLE_BYTES: i64 = 64 * 1024;

#[test]
fn tasks_and_threads_never_overlap_on_a_key() {
    const KEYS: usize = 5;
    let locks = KeyedLock::new();
    let counts = Arc::new([const { AtomicUsize::new(0) }; KEYS]);
    contend(
        |round| {
            let guard = locks.lock(round % KEYS).wait();
            let seen = counts[*guard.key()].load(Relaxed);
            thread::yield_now();
            counts[*guard.key()].store(seen + 1, Relaxed);
        },
        |round| {
            let (request, counts) = (locks.lock(round % KEYS), Arc::clone(&counts));
            async move {
                let guard = request.await;
                let seen = counts[*guard.key()].load(Relaxed);
                yield_now().await;
                counts[*guard.key()].store(seen + 1, Relaxed);
            }
        },
    );
    for count in counts.iter() {
        assert_eq!(count.load(Relaxed), 2 * RIVALS * ROUNDS / KEYS);
    }
    assert!(locks.is_empty());
}

#[test]
fn a_key_whose_entry_comes_and_goes_has_one_holder() {
    let locks = KeyedLock::new();
    let holders = AtomicUsize::new(0);
    race(|_| {
        for _ in 0..20 * ROUNDS {
            if let Some(_guard) = locks.try_lock("key") {
                assert_eq!(holders.fetch_add(1, Relaxed), 0);
                holders.fetch_sub(1, Relaxed);
            }
        }
    });
    assert!(locks.is_empty());
}

#[tokio::test(start_paused = true)]
async fn equal_keys_take_turns_and_different_keys_overlap() {
    let locks = KeyedLock::new();
    let hold = |key: &str| hold_for_an_hour(locks.lock(key.to_owned()));
    let start = Instant::now();
    tokio::join!(hold("a"), hold("b"), hold("a"), hold("c"));
    assert_eq!(start.elapsed(), 2 * HOUR);
}

#[test]
fn an_entry_stays_until_its_last_waiter_is_served() {
    let locks = KeyedLock::new();
    let held = locks.try_lock(1).unwrap();
    let (mut first, mut second) = (waiting(locks.lock(1)), waiting(locks.clone().lock(1)));

    drop(held);
    assert_eq!(locks.len(), 1);
    assert!(locks.try_lock(1).is_none());
    assert_pending!(second.poll());

    drop(assert_ready!(first.poll()));
    drop(assert_ready!(second.poll()));
    assert!(locks.is_empty());
}

#[test]
fn a_cancelled_last_waiter_removes_the_entry() {
    let locks = KeyedLock::new();
    let key = Arc::new(1);
    let held = locks.try_lock(Arc::clone(&key)).unwrap();
    let waiter = waiting(locks.lock(Arc::clone(&key)));

    drop(held);
    drop(waiter);

    assert!(locks.is_empty());
    assert_eq!(Arc::strong_count(&key), 1);
}

#[tokio::test(start_paused = true)]
async fn refused_timed_out_and_undriven_requests_leave_no_entry() {
    let locks = KeyedLock::new();
    let held = locks.lock(1).await;

    assert!(locks.try_lock(1).is_none());
    assert!(locks.lock(1).timeout(HOUR).await.is_err());
    let _undriven = locks.lock(2);
    drop(held);

    assert!(locks.is_empty());
}

#[test]
fn cancelling_a_holder_releases_the_key() {
    let locks = KeyedLock::new();
    let running = waiting(hold_for_ever(locks.lock(1)));
    assert!(locks.try_lock(1).is_none());
    drop(running);
    assert!(locks.is_empty());
}

#[test]
fn a_closure_runs_while_its_key_is_held() {
    let locks = KeyedLock::new();
    assert!(locks.with_lock(1, || locks.try_lock(1).is_none()).wait());
    assert!(locks.is_empty());
}

#[tokio::test]
async fn a_panic_releases_the_key() {
    let locks = KeyedLock::new();
    let (a, b) = (locks.clone(), locks.clone());

    assert_panics(async move { a.with_lock(1, || panic!("sync")).await }).await;
    assert_panics(async move {
        let _guard = b.lock(1).await;
        panic!("async")
    })
    .await;

    assert!(locks.is_empty());
}

#[test]
fn a_million_passing_keys_leave_nothing_behind() {
    let locks = KeyedLock::new();
    let memory = allocation_counter::measure(|| {
        for key in 0..1_000_000_u64 {
            drop(locks.try_lock(key).unwrap());
        }
    });
    assert!(locks.is_empty());
    assert!(memory.bytes_max < IDLE_BYTES as u64, "{memory:?}");
}

#[test]
fn the_memory_of_a_burst_is_given_back_while_other_keys_stay_held() {
    let locks = KeyedLock::new();
    let _long_held = locks.lock(0).wait();
    let memory = allocation_counter::measure(|| {
        let burst: Vec<_> = (1..=50_000_u64).map(|key| locks.lock(key).wait()).collect();
        assert_eq!(locks.len(), burst.len() + 1);
    });
    assert!(memory.bytes_current < IDLE_BYTES, "{memory:?}");
    assert!(locks.try_lock(0).is_none());
}

#[test]
fn printing_shows_how_many_keys_are_in_use() {
    let locks = KeyedLock::new();
    let guard = locks.lock("a").wait();
    assert_eq!(format!("{locks:?}"), "KeyedLock { len: 1, .. }");
    assert_eq!(format!("{guard:?}"), r#"KeyGuard("a")"#);
}
