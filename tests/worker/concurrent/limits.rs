//! The limit, the order of the jobs that wait for it, and the mailbox's capacity.

use futures::future::join_all;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep};
use workhive::{Access, ErrorKind, Worker};

use super::{gated, napping};
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn up_to_the_limit_are_under_way_and_the_rest_begin_in_order() {
    let (worker, start) = (log(), Instant::now());
    let replies = join_all((0..5).map(|n| napping(&worker, 2, n).start())).await;
    assert!(replies.into_iter().map(Result::unwrap).eq(0..5));
    assert_eq!(start.elapsed(), 3 * SECOND);
    assert_eq!(state_of(&worker).await, [0, 1, 100, 2, 101, 3, 102, 4, 103, 104]);
}

#[tokio::test]
async fn other_jobs_are_served_meanwhile_wherever_the_worker_runs() {
    for worker in [log(), on_thread(), Worker::builder().in_place().spawn(Vec::new())] {
        let (gate, reply) = gated(&worker).await;
        worker.call(7, note).await.unwrap();
        gate.open();
        reply.await.unwrap();
        assert_eq!(state_of(&worker).await, [7, 1]);
    }
}

#[tokio::test(start_paused = true)]
async fn other_jobs_go_past_those_that_wait_and_each_job_has_its_own_limit() {
    let worker = log();
    (0..3).for_each(|n| napping(&worker, 1, n).try_tell().unwrap());
    let (_gate, _reply) = gated(&worker).await;
    worker.call(7, note).await.unwrap();
    assert_eq!(state_of(&worker).await, [0, 7]);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_job_goes_before_those_that_wait() {
    let worker = log();
    let last = [0, 1, 2].map(|n| napping(&worker, 1, n).start()).into_iter().last().unwrap();
    settle().await;
    [8, 9].into_iter().for_each(|n| napping(&worker, 1, n).urgent().try_tell().unwrap());
    last.await.unwrap();
    let begun = state_of(&worker).await.into_iter().filter(|n| *n < 100);
    assert!(begun.eq([0, 8, 9, 1, 2]));
}

#[tokio::test(start_paused = true)]
async fn jobs_that_wait_keep_their_places_in_the_mailbox() {
    let (worker, start) = (bounded(2), Instant::now());
    for n in 0..3 {
        napping(&worker, 1, n).try_tell().unwrap();
        settle().await;
    }
    assert_eq!(worker.info().queued(), 2);
    assert_eq!(kind(napping(&worker, 1, 3).try_tell()), ErrorKind::Full);
    napping(&worker, 1, 3).tell().await.unwrap();
    assert_eq!(start.elapsed(), SECOND);
}

#[tokio::test(start_paused = true)]
async fn an_ordinary_async_job_has_the_state_to_itself() {
    let worker = log();
    let reply = napping(&worker, 1, 0).start();
    worker.execute_async((), async |log, ()| {
        log.push(7);
        sleep(MINUTE).await;
        log.push(8);
    });
    reply.await.unwrap();
    assert_eq!(state_of(&worker).await, [0, 7, 8, 100]);
}

#[tokio::test]
async fn a_job_that_never_rests_starves_neither_the_mailbox_nor_the_runtime() {
    async fn spin(stop: Access<bool>, (): ()) {
        while !stop.with(|stop| *stop) {
            std::future::poll_fn(|cx| {
                cx.waker().wake_by_ref();
                stop.with(|stop| if *stop { ().into() } else { std::task::Poll::Pending })
            })
            .await;
        }
    }
    let worker = Worker::spawn(false);
    let reply = worker.call_concurrent(1, (), spin).start();
    sleep(MILLISECOND).await;
    worker.call((), |stop, ()| *stop = true).await.unwrap();
    reply.await.unwrap();
}

#[tokio::test]
async fn a_flood_of_other_jobs_does_not_starve_one_that_is_under_way() {
    #[expect(clippy::ptr_arg, reason = "a job takes the state's own type")]
    fn again(log: &mut Vec<u32>, me: Log) {
        if log.is_empty() {
            me.execute(me.clone(), again);
        }
    }
    let worker = log();
    let (gate, reply) = gated(&worker).await;
    worker.execute(worker.clone(), again);
    yield_now().await;
    gate.open();
    unstuck(reply).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn an_output_is_forwarded_and_a_hold_lasts_until_the_next_job_has_ended() {
    let (first, second) = (log(), log());
    let gate = occupy(&second).await;
    let reply = napping(&first, 2, 5).resume_on(&second, note).hold().start();
    sleep(2 * SECOND).await;
    let held = first.call(7, note).timeout(SECOND).await;
    assert_eq!(kind(held), ErrorKind::Timeout);
    gate.open();
    assert_eq!(reply.await.unwrap(), 5);
    assert_eq!(state_of(&first).await, [5, 105]);
}

#[tokio::test(start_paused = true)]
async fn a_timer_has_one_concurrent_job_under_way_at_a_time() {
    let worker = log();
    let timer = napping(&worker, 8, 0).every(300 * MILLISECOND);
    sleep(2500 * MILLISECOND).await;
    timer.cancel();
    assert_eq!(state_of(&worker).await, [0, 100, 0, 100, 0]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn the_limit_and_each_result_hold_under_many_callers() {
    async fn count(state: Access<(u32, u32)>, n: u32) -> u32 {
        state.with(|(now, most)| (*now, *most) = (*now + 1, (*now + 1).max(*most)));
        tokio::spawn(yield_now()).await.unwrap();
        state.with(|(now, _)| *now -= 1);
        n
    }
    let builder = Worker::builder().capacity(8);
    for worker in [builder.clone().spawn((0, 0)), builder.spawn_thread(|| (0, 0)).unwrap()] {
        let caller = |worker: Worker<(u32, u32)>| async move {
            for n in 0..100 {
                assert_eq!(worker.call_concurrent(3, n, count).await.unwrap(), n);
            }
        };
        let callers = join_all((0..20).map(|_| tokio::spawn(caller(worker.clone()))));
        unstuck(callers).await.into_iter().for_each(Result::unwrap);
        assert!(matches!(state_of(&worker).await, (0, 1..=3)));
    }
}

#[tokio::test]
#[should_panic(expected = "limit must be at least 1")]
async fn a_limit_of_zero_is_refused() {
    let _ = napping(&log(), 0, 0);
}
