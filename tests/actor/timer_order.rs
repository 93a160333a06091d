//! The order of a worker's one-off timers.

use workhive::Worker;

use crate::common::{MILLISECOND, SECOND, occupy, settle, state_of, unstuck};

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn one_senders_equal_delays_arrive_in_the_order_sent() {
    for capacity in [1, 4, 1000].repeat(10) {
        let list = Worker::builder().capacity(capacity).spawn(Vec::new());
        (0..50).for_each(|n| _ = list.call(n, Vec::push).after(5 * MILLISECOND));
        let (promise, seen) = workhive::promise();
        list.call(promise, |list, promise| promise.set(list.clone())).after(5 * MILLISECOND);
        assert_eq!(unstuck(seen).await.unwrap(), Vec::from_iter(0..50));
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_waits_for_none_that_is_later_or_cancelled() {
    let list = Worker::spawn(Vec::new());
    list.call(0, Vec::push).after(2 * SECOND);
    let cancelled = list.call(1, Vec::push).after(SECOND);
    list.call(2, Vec::push).after(SECOND);
    cancelled.cancel();
    tokio::time::sleep(SECOND + MILLISECOND).await;
    assert_eq!(state_of(&list).await, [2]);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_timer_passes_those_that_wait_for_room() {
    let list = Worker::builder().capacity(1).spawn(Vec::new());
    let busy = occupy(&list).await;
    (0..3).for_each(|n| _ = list.call(n, Vec::push).after(SECOND));
    list.call(9, Vec::push).urgent().after(SECOND);
    tokio::time::sleep(2 * SECOND).await;
    busy.open();
    settle().await;
    assert_eq!(state_of(&list).await, [0, 9, 1, 2]);
}
