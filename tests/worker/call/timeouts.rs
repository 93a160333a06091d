//! One deadline over the wait for room and the wait for the result.

use std::time::Duration;

use tokio::time::{Instant, advance, sleep};
use workhive::ErrorKind::Timeout;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_job_that_has_not_begun_never_runs() {
    let (worker, start) = (log(), Instant::now());
    let gate = occupy(&worker).await;
    assert_eq!(kind(worker.call(1, note).timeout(SECOND).await), Timeout);
    assert_eq!(kind(worker.call(2, note).timeout(SECOND).start().await), Timeout);
    assert_eq!(start.elapsed(), 2 * SECOND);
    gate.open();
    assert_eq!(state_of(&worker).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_has_begun_runs_on() {
    let worker = log();
    let slow = worker.call_async(1, async |log, n| {
        sleep(5 * SECOND).await;
        log.push(n);
    });
    assert_eq!(kind(slow.timeout(SECOND).await), Timeout);
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_room_times_out() {
    let (worker, gate) = full().await;
    assert_eq!(kind(worker.call(1, note).timeout(SECOND).await), Timeout);
    assert_eq!(kind(worker.call(2, note).timeout(SECOND).tell().await), Timeout);
    gate.open();
    assert_eq!(state_of(&worker).await, [0]);
}

#[tokio::test(start_paused = true)]
async fn time_spent_waiting_for_room_counts_against_the_result() {
    let (worker, start) = (bounded(1), Instant::now());
    let nap = || worker.call_async((), async |_, ()| sleep(2 * SECOND).await);
    nap().tell().await.unwrap();
    nap().tell().await.unwrap();
    assert_eq!(kind(worker.call(1, note).timeout(3 * SECOND).await), Timeout);
    assert_eq!(start.elapsed(), 3 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_counts_from_sending_and_holds_while_nobody_polls() {
    let worker = log();
    let unsent = worker.call(1, note).timeout(SECOND);
    let gate = occupy(&worker).await;
    let unpolled = worker.call(2, note).timeout(SECOND).start();
    advance(2 * SECOND).await;
    gate.open();
    assert_eq!(unsent.await.unwrap(), 1);
    assert_eq!(state_of(&worker).await, [1]);
    assert_eq!(kind(unpolled.await), Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_result_that_came_in_time_can_be_read_late() {
    let reply = log().call(1, note).timeout(SECOND).start();
    sleep(2 * SECOND).await;
    assert_eq!(reply.await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn no_time_and_all_the_time_are_both_valid() {
    let worker = log();
    assert_eq!(kind(worker.call(1, note).timeout(Duration::ZERO).await), Timeout);
    assert_eq!(worker.call(2, note).timeout(Duration::MAX).await.unwrap(), 2);
    assert_eq!(worker.call(3, note).timeout(Duration::MAX / 4).await.unwrap(), 3);
    assert_eq!(state_of(&worker).await, [2, 3]);
}

#[tokio::test(start_paused = true)]
async fn the_deadline_covers_a_resumed_job_and_names_its_worker() {
    let (first, second) = (log(), named("second"));
    let gate = occupy(&second).await;
    let call = |n| first.call(n, note).resume_on(&second, note).timeout(SECOND);
    call(1).try_tell().unwrap();
    let error = call(2).await.unwrap_err();
    assert_eq!((error.kind(), error.worker_name()), (Timeout, Some("second")));
    gate.open();
    assert_eq!((state_of(&first).await, state_of(&second).await), (vec![1, 2], vec![]));
}

#[test]
fn a_plain_thread_times_out_though_nobody_drives_the_runtime() {
    let runtime = runtime();
    let worker = runtime.block_on(async { log() });
    assert_eq!(kind(worker.call(1, note).timeout(Duration::from_millis(2)).wait()), Timeout);
    assert_eq!(runtime.block_on(state_of(&worker)), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn the_error_tells_whether_the_job_had_begun() {
    let (worker, gate) = full().await;
    let without_room = worker.call(1, note).timeout(SECOND).await;
    gate.open();
    assert_eq!(state_of(&worker).await, [0]);
    let gate = occupy(&worker).await;
    let queued = worker.call(2, note).timeout(SECOND).await;
    gate.open();
    let too_late = worker.call(3, note).timeout(Duration::ZERO).await;
    for result in [without_room, queued, too_late] {
        let error = result.unwrap_err();
        assert_eq!((error.kind(), error.may_have_run()), (Timeout, false));
    }

    let slow = worker.call_async((), async |_, ()| sleep(5 * SECOND).await);
    assert!(slow.timeout(SECOND).await.unwrap_err().may_have_run());
    assert_eq!(state_of(&worker).await, [0]);
}

#[tokio::test(start_paused = true)]
async fn each_of_many_calls_times_out_at_its_own_deadline_whatever_their_order() {
    let (worker, start) = (log(), Instant::now());
    let _gate = occupy(&worker).await;
    let limits = [5, 9, 2, 9, 7, 1, 5, 30].map(|seconds| seconds * SECOND);
    let tasks = limits.map(|limit| {
        let reply = worker.call(1, note).timeout(limit).start();
        tokio::spawn(async move { (kind(reply.await), start.elapsed()) })
    });
    for (task, limit) in tasks.into_iter().zip(limits) {
        assert_eq!(task.await.unwrap(), (Timeout, limit));
    }
}

#[tokio::test(start_paused = true)]
async fn a_time_out_that_was_not_reached_leaves_no_timer_for_a_paused_clock_to_jump_to() {
    let (worker, start) = (log(), Instant::now());
    worker.call(1, note).timeout(SECOND).await.unwrap();
    let (sender, receiver) = tokio::sync::oneshot::channel();
    std::thread::spawn(|| {
        // Real time, in which the runtime has nothing to do.
        std::thread::sleep(Duration::from_millis(20));
        sender.send(())
    });
    receiver.await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[test]
fn a_time_out_works_after_one_on_an_earlier_runtime_of_the_same_thread() {
    for _ in 0..2 {
        runtime().block_on(async {
            let worker = log();
            worker.call(1, note).timeout(Duration::from_millis(500)).await.ok();
            let _gate = occupy(&worker).await;
            let late = worker.call(2, note).timeout(Duration::from_millis(5));
            assert_eq!(kind(unstuck(late).await), Timeout);
        });
    }
}
