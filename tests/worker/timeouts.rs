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
    assert_eq!(noted(&worker).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_has_begun_runs_on() {
    let worker = log();
    let slow = worker.call_async(1, async |log, n| {
        sleep(5 * SECOND).await;
        log.push(n);
    });
    assert_eq!(kind(slow.timeout(SECOND).await), Timeout);
    assert_eq!(noted(&worker).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_room_times_out() {
    let (worker, gate) = full().await;
    assert_eq!(kind(worker.call(1, note).timeout(SECOND).await), Timeout);
    assert_eq!(kind(worker.call(2, note).timeout(SECOND).tell().await), Timeout);
    gate.open();
    assert_eq!(noted(&worker).await, [0]);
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
    assert_eq!(noted(&worker).await, [1]);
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
    assert_eq!(noted(&worker).await, [2, 3]);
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
    assert_eq!((noted(&first).await, noted(&second).await), (vec![1, 2], vec![]));
}

#[test]
fn a_plain_thread_times_out_though_nobody_drives_the_runtime() {
    let runtime = runtime();
    let worker = runtime.block_on(async { log() });
    assert_eq!(kind(worker.call(1, note).timeout(Duration::from_millis(2)).wait()), Timeout);
    assert_eq!(runtime.block_on(noted(&worker)), NOTHING);
}

#[tokio::test(start_paused = true)]
async fn the_error_tells_whether_the_job_had_begun() {
    let (worker, gate) = full().await;
    let without_room = worker.call(1, note).timeout(SECOND).await;
    gate.open();
    assert_eq!(noted(&worker).await, [0]);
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
    assert_eq!(noted(&worker).await, [0]);
}
