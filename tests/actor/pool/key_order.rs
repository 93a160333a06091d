//! A pool keeps each key's order while keys move between members.

use std::sync::{Arc, Mutex};

use futures::FutureExt;
use futures::future::try_join_all;
use tokio::task::JoinHandle;
use workhive::{ErrorKind, Hive, Pool, Terminate, Worker};

use crate::common::{MINUTE, dead_letters, gate, kind, occupy, settle, unstuck};
use crate::support::{Journal, crash, ping};

type Writers = Pool<Worker<Journal>>;

fn writers(size: usize) -> (Writers, Journal) {
    let journal = Journal::default();
    let shared = journal.clone();
    (Pool::new(size, move || Worker::builder().capacity(2).spawn(shared.clone())), journal)
}

fn write(journal: &mut Journal, entry: &'static str) {
    journal.note(entry);
}

/// A key that belongs to the first member in a pool of one, and to the second in a pool of two.
fn moving_key() -> u32 {
    let pool = Pool::new(2, || Worker::spawn(()));
    let second = pool.broadcast(Worker::id)[1];
    (0..).find(|key| pool.by_key(key).id() == second).unwrap()
}

/// Begins a resize, and lets it get as far as it can.
async fn resizing(pool: &Writers, size: usize) -> JoinHandle<()> {
    let pool = pool.clone();
    let resize = tokio::spawn(async move { pool.resize(size).await });
    settle().await;
    resize
}

#[tokio::test(start_paused = true)]
async fn a_moved_key_waits_for_its_old_member_even_if_that_is_full() {
    for (from, to) in [(1, 2), (2, 1)] {
        let ((pool, journal), key) = (writers(from), moving_key());
        let busy = occupy(&pool.by_key(&key)).await;
        pool.by_key(&key).execute("1", write);
        pool.by_key(&key).execute("2", write);
        let resize = resizing(&pool, to).await;
        let last = pool.by_key(&key).execute("3", write);
        settle().await;
        assert!(!resize.is_finished());

        busy.open();
        unstuck(resize).await.unwrap();
        last.await.unwrap();
        assert_eq!(journal.take(), "1, 2, 3");
    }
}

#[tokio::test(start_paused = true)]
async fn a_resize_that_is_dropped_midway_still_keeps_the_order() {
    let ((pool, journal), key) = (writers(1), moving_key());
    let busy = occupy(&pool.by_key(&key)).await;
    pool.by_key(&key).execute("1", write);
    assert!(pool.resize(2).now_or_never().is_none());
    let last = pool.by_key(&key).execute("2", write);
    settle().await;
    busy.open();
    unstuck(last).await.unwrap();
    assert_eq!(journal.take(), "1, 2");
}

#[tokio::test(start_paused = true)]
async fn a_pick_that_is_used_only_after_two_resizes_keeps_its_place() {
    let ((pool, journal), key) = (writers(2), moving_key());
    pool.resize(1).await;
    let early = pool.by_key(&key);
    resizing(&pool, 1).await;
    resizing(&pool, 2).await;

    let busy = occupy(&early).await;
    early.execute("1", write);
    drop(early);
    let last = pool.by_key(&key).execute("2", write);
    settle().await;
    busy.open();
    unstuck(last).await.unwrap();
    assert_eq!(journal.take(), "1, 2");
}

#[tokio::test(start_paused = true)]
async fn a_replacement_waits_for_a_member_that_is_still_draining() {
    let (pool, journal) = writers(1);
    let busy = occupy(&pool.by_key("k")).await;
    pool.by_key("k").execute("1", write);
    pool.by_key("k").terminate(Terminate::Drain);
    // The order must hold even if the first replacement is itself replaced.
    pool.by_key("k").terminate(Terminate::Now).await;
    let last = pool.by_key("k").execute("2", write);
    settle().await;
    busy.open();
    unstuck(last).await.unwrap();
    assert_eq!(journal.take(), "1, 2");
}

#[tokio::test(start_paused = true)]
async fn the_order_holds_if_the_member_that_takes_a_key_over_dies_meanwhile() {
    let ((pool, journal), key) = (writers(2), moving_key());
    let target = pool.broadcast(Worker::clone).remove(0);
    let (target_busy, source_busy) = (occupy(&target).await, occupy(&pool.by_key(&key)).await);
    let crashed = crash(&target);
    pool.by_key(&key).execute("1", write);
    let mut events = Hive::current().events();
    resizing(&pool, 1).await;
    target_busy.open();
    crashed.await.unwrap_err();

    let last = pool.by_key(&key).execute("2", write);
    settle().await;
    source_busy.open();
    unstuck(last).await.unwrap();
    assert_eq!((journal.take(), dead_letters(&mut events)), ("1, 2".to_owned(), vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_member_that_calls_the_one_waiting_for_it_gets_a_deadlock() {
    let ((pool, _), key) = (writers(1), moving_key());
    let (gate, latch) = gate();
    let held = pool.by_key(&key);
    let call = held.execute_async((latch, pool.clone(), key), async |_, (latch, pool, key)| {
        latch.pass().await;
        ping(&pool.by_key(&key)).await
    });
    let resize = resizing(&pool, 2).await;
    gate.open();
    assert_eq!(kind(unstuck(call).await.unwrap()), ErrorKind::Deadlock);
    drop(held);
    unstuck(resize).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_member_can_resize_its_own_pool() {
    let (pool, _) = writers(1);
    let resize = pool.by_key("k").execute_async(pool.clone(), async |_, pool| pool.resize(2).await);
    unstuck(resize).await.unwrap();
    let pings = pool.broadcast(|member| member.execute((), |_, ()| ()));
    assert_eq!(unstuck(try_join_all(pings)).await.unwrap().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn members_resize_their_pool_in_the_order_asked_while_a_resize_waits_for_them() {
    let (pool, _) = writers(1);
    let (gate, latch) = gate();
    let job = pool.by_key("k").execute_async((latch, pool.clone()), async |_, (latch, pool)| {
        latch.pass().await;
        pool.resize(5).await;
        pool.resize(3).await;
    });
    let first = resizing(&pool, 2).await;
    gate.open();
    unstuck(job).await.unwrap();
    unstuck(first).await.unwrap();
    settle().await;
    let pings = pool.broadcast(|member| member.execute((), |_, ()| ()));
    assert_eq!(unstuck(try_join_all(pings)).await.unwrap().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn each_resize_by_a_worker_outside_the_pool_is_done_when_it_returns() {
    let (pool, _) = writers(1);
    pool.by_key("k");
    let job = Worker::spawn(()).execute_async(pool, async |(), pool| {
        for size in [3, 2, 4] {
            pool.resize(size).await;
            assert_eq!(pool.size(), size);
        }
    });
    unstuck(job).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_rebalance_does_not_hold_up_the_hives_shutdown() {
    let (pool, _) = writers(1);
    let held = pool.by_key("k");
    resizing(&pool, 2).await;
    let shutdown = Hive::current().shutdown(MINUTE);
    drop(held);
    assert_eq!(shutdown.await.cut_off().len(), 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_keys_jobs_run_in_order_under_concurrent_resizes() {
    const KEYS: usize = 8;
    const JOBS: u32 = 500;

    let seen = Arc::new(Mutex::new(vec![Vec::new(); KEYS]));
    let shared = seen.clone();
    let pool = Pool::new(2, move || Worker::builder().capacity(8).spawn(shared.clone()));
    let senders = (0..KEYS).map(|key| {
        let pool = pool.clone();
        tokio::spawn(async move {
            for n in 0..JOBS {
                let member = pool.by_key(&key);
                if n % 3 == 0 {
                    tokio::task::yield_now().await;
                }
                let note =
                    member.call((key, n), |seen, (key, n)| seen.lock().unwrap()[key].push(n));
                note.tell().await.unwrap();
            }
            ping(&pool.by_key(&key)).await.unwrap();
        })
    });
    let resizers = [[1, 5, 3], [6, 2, 4]].map(|sizes| {
        let pool = pool.clone();
        tokio::spawn(async move {
            for size in sizes.into_iter().cycle() {
                pool.resize(size).await;
                tokio::task::yield_now().await;
            }
        })
    });
    unstuck(try_join_all(senders)).await.unwrap();
    resizers.iter().for_each(JoinHandle::abort);
    assert_eq!(*seen.lock().unwrap(), vec![Vec::from_iter(0..JOBS); KEYS]);
}
