//! On a one-thread runtime, a flood leaves time for other tasks.
//!
//! Each flood is finite, so one that never yields fails the test by ending before the bystander
//! runs.

use std::time::Duration;

use tokio::task::yield_now;
use workhive::{Reply, Worker, current, serve_main};

use crate::support::*;

const FLOOD: u32 = 10_000;

/// Checks that this task runs again long before `worker` is through its flood.
async fn assert_is_not_starved<S>(worker: &Worker<S>) {
    while worker.info().jobs_done() == 0 {
        yield_now().await;
    }
    let done = worker.info().jobs_done();
    assert!(done < u64::from(FLOOD), "{done} jobs ran in one go");
}

/// A job that sends its own worker the next such job, `left` more times.
fn spin<S>(_: &mut S, left: u32) {
    if left > 0 {
        let _ = current().unwrap().call(left - 1, spin).try_tell();
    }
}

#[tokio::test]
async fn a_backlog_of_sync_jobs_yields() {
    let worker = log();
    (0..FLOOD).for_each(|n| worker.call(n, note).try_tell().unwrap());
    assert_is_not_starved(&worker).await;
}

#[tokio::test]
async fn a_backlog_of_async_jobs_that_never_wait_yields() {
    let worker = log();
    (0..FLOOD).for_each(|_| worker.call_async((), async |_, ()| ()).try_tell().unwrap());
    assert_is_not_starved(&worker).await;
}

#[tokio::test]
async fn the_main_worker_yields_to_the_main_future() {
    serve_main(async {
        let main = Worker::main().unwrap();
        main.execute(FLOOD, spin);
        assert_is_not_starved(&main).await;
    })
    .await;
}

#[tokio::test]
async fn a_task_that_floods_a_worker_yields_though_there_is_room() {
    let worker = log();
    let flooded = worker.clone();
    let flooder = tokio::spawn(async move {
        for n in 0..FLOOD {
            flooded.call(n, note).tell().await.unwrap();
        }
    });
    assert_is_not_starved(&worker).await;
    assert!(!flooder.is_finished());
}

#[tokio::test]
async fn a_task_that_only_meets_refusals_or_ready_replies_yields() {
    let closed = log();
    closed.terminate(workhive::Terminate::Now).await;
    let refused = tokio::spawn(async move {
        for n in 0..FLOOD {
            closed.call(n, note).await.unwrap_err();
        }
    });
    let ready = tokio::spawn(async {
        for n in 0..FLOOD {
            Reply::ready(n).await.unwrap();
        }
    });
    tokio::spawn(async {}).await.unwrap();
    assert!(!refused.is_finished() && !ready.is_finished());
}

#[tokio::test]
async fn a_timer_fires_while_a_worker_keeps_itself_busy() {
    let worker = log();
    worker.execute(10_000 * FLOOD, spin);
    tokio::time::sleep(Duration::from_millis(2)).await;
    assert_eq!(worker.info().queued(), 1, "the flood ended first");
}

#[tokio::test(start_paused = true)]
async fn a_worker_with_short_jobs_keeps_up_with_several_senders() {
    let worker = log();
    let flood = async |worker: Worker<Vec<u32>>| {
        let mut longest = 0;
        for n in 0..FLOOD {
            worker.call(n, note).tell().await.unwrap();
            longest = longest.max(worker.info().queued());
        }
        longest
    };
    for sender in [(); 4].map(|()| tokio::spawn(flood(worker.clone()))) {
        let longest = sender.await.unwrap();
        assert!(longest <= 1024, "{longest} jobs piled up");
    }
}

#[tokio::test]
async fn slow_jobs_get_no_longer_time_slice() {
    let worker = log();
    let slow = |_: &mut _, ()| std::thread::sleep(Duration::from_micros(1));
    (0..300).for_each(|_| worker.call((), slow).try_tell().unwrap());
    while worker.info().jobs_done() == 0 {
        yield_now().await;
    }
    // Both tasks have yielded, and either may be polled first.
    assert!([128, 256].contains(&worker.info().jobs_done()));
}
