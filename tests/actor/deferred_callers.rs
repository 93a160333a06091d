//! What the caller of a deferred job means for its promise, a registry and a pool.

use tokio::time::sleep;
use workhive::{ErrorKind, Pool, Registry, Worker};

use crate::common::{HOUR, SECOND, kind, settle, state_of, unstuck};
use crate::deferred::{Waiters, announce, next};
use crate::support::{end_of, ping};

async fn closed(waiters: &Worker<Waiters>) -> Vec<bool> {
    settle().await;
    waiters.call((), |waiters, ()| waiters.iter().map(|it| it.is_closed()).collect()).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_promise_closes_however_its_caller_goes_away() {
    let waiters = Worker::spawn(Waiters::new());
    drop(next(&waiters).start());
    let [dropped, cancelled, _kept] = [(); 3].map(|()| next(&waiters).start());
    assert_eq!(closed(&waiters).await, [true, false, false, false]);

    drop(dropped);
    cancelled.cancel();
    assert_eq!(kind(unstuck(cancelled).await), ErrorKind::Cancelled);
    assert_eq!(kind(next(&waiters).timeout(SECOND).await), ErrorKind::Timeout);
    assert_eq!(closed(&waiters).await, [true, true, true, false, true]);
}

#[tokio::test(start_paused = true)]
async fn a_promise_stays_open_while_a_later_job_needs_its_value() {
    let (waiters, list) = (Worker::spawn(Waiters::new()), Worker::spawn(Vec::new()));
    drop(next(&waiters).resume_on(&list, Vec::push).start());
    next(&waiters).resume_on(&list, Vec::push).timeout(SECOND).await.unwrap_err();
    assert_eq!(closed(&waiters).await, [false, true]);
    waiters.execute(7, announce);
    settle().await;
    assert_eq!(state_of(&list).await, [7]);
}

#[tokio::test(start_paused = true)]
async fn a_keyed_actor_is_idle_only_once_no_caller_waits() {
    let registry = Registry::<Worker<Waiters>, u8>::new();
    registry.set_idle_timeout(SECOND);
    let waiters = registry.get_or_spawn(&0, || Worker::spawn(Waiters::new())).await;
    let answered = next(&waiters).start();
    sleep(HOUR).await;
    waiters.execute(7, announce);
    assert_eq!(answered.await.unwrap(), 7);

    next(&waiters).timeout(HOUR).await.unwrap_err();
    assert!(!waiters.is_closed());
    next(&waiters).tell().await.unwrap();
    assert_eq!(end_of(&waiters).await, "Drained");
}

#[tokio::test(start_paused = true)]
async fn a_pick_that_awaits_a_deferred_reply_holds_up_no_resize_and_no_key() {
    let pool = Pool::new(1, || Worker::spawn(Waiters::new()));
    let (first, sum) = (Worker::clone(&pool.by_key(&0)), Worker::spawn(40));
    let asked = async { next(&pool.by_key(&0)).await };
    let resumed = async { next(&pool.round_robin()).resume_on(&sum, |sum, n| *sum + n).await };
    let resize = async {
        pool.resize(4).await;
        for key in 0..20 {
            ping(&pool.by_key(&key)).await.unwrap();
        }
        first.execute(2, announce);
    };
    let (asked, resumed, ()) = unstuck(futures::future::join3(asked, resumed, resize)).await;
    assert_eq!((asked.unwrap(), resumed.unwrap()), (2, 42));
}

#[tokio::test(start_paused = true)]
async fn deferred_calls_do_not_hide_a_pick_that_is_still_unused() {
    let pool = Pool::new(1, || Worker::spawn(Waiters::new()));
    let (unused, other_handle) = (pool.by_key(&0), Worker::clone(&pool.by_key(&0)));
    let _started = next(&pool.by_key(&0)).start();
    let picker = pool.clone();
    tokio::spawn(async move { next(&picker.by_key(&0)).await });
    tokio::spawn(async move { next(&other_handle).await });
    settle().await;

    let resize = tokio::spawn(async move { pool.resize(2).await });
    sleep(HOUR).await;
    assert!(!resize.is_finished());
    drop(unused);
    unstuck(resize).await.unwrap();
}
