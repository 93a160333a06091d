//! A paused clock does not jump ahead while a thread worker is busy, and does when it is not.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::{ErrorKind, Hive, Terminate, Worker};

use crate::support::*;

/// Takes real time, in which a runtime that thought itself idle would advance its clock.
fn take_real_time() {
    std::thread::sleep(Duration::from_millis(5));
}

#[tokio::test(start_paused = true)]
async fn a_busy_thread_holds_the_clock_each_time_that_it_wakes() {
    let (worker, start) = (on_thread(), Instant::now());
    for round in 1..=3 {
        worker.call((), |_, ()| take_real_time()).timeout(SECOND).await.unwrap();
        sleep(SECOND).await;
        assert_eq!(start.elapsed(), round * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn building_and_dropping_the_state_hold_the_clock() {
    struct Heavy;
    impl Drop for Heavy {
        fn drop(&mut self) {
            take_real_time();
        }
    }
    let start = Instant::now();
    let worker = Worker::builder().spawn_thread(|| {
        take_real_time();
        Heavy
    });
    unstuck(worker.unwrap().terminate(Terminate::Drain)).await;
    assert_eq!(start.elapsed(), Duration::ZERO);
    sleep(SECOND).await;
}

#[tokio::test(start_paused = true)]
async fn a_job_that_sleeps_on_a_thread_lets_the_clock_go_just_that_far() {
    let (worker, start) = (on_thread(), Instant::now());
    let job = worker.call_async((), async |_, ()| {
        sleep(10 * SECOND).await;
        take_real_time();
    });
    unstuck(job).await.unwrap();
    assert_eq!(start.elapsed(), 10 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn the_clock_is_held_while_an_output_passes_between_threads() {
    let (first, second, start) = (on_thread(), on_thread(), Instant::now());
    unstuck(first.execute_and_resume(
        (),
        |_, ()| take_real_time(),
        &second,
        |_, ()| take_real_time(),
    ))
    .await
    .unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn a_blocking_wait_in_a_job_times_out_on_the_paused_clock() {
    let (thread, task, start) = (on_thread(), log(), Instant::now());
    let _gate = occupy(&task).await;
    let waited = thread.call(task, |_, task| task.call(1, note).timeout(30 * SECOND).wait());
    assert_eq!(kind(unstuck(waited).await.unwrap()), ErrorKind::Timeout);
    assert_eq!(start.elapsed(), 30 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_does_not_cut_off_a_thread_for_taking_real_time() {
    let worker = on_thread();
    worker.execute((), |_, ()| take_real_time());
    assert!(Hive::current().shutdown(SECOND).await.cut_off().is_empty());
}

#[test]
fn a_held_clock_does_not_keep_the_runtime_from_shutting_down() {
    let runtime = runtime();
    let (gate, running) = runtime.block_on(async { block(&on_thread()).await });
    drop(runtime);
    gate.open();
    assert!(running.wait().is_ok());
}
