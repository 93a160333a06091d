//! Panics, time-outs, cancellation, and a worker that stops or restarts.

use tokio::time::{Instant, sleep};
use workhive::ErrorKind::{Aborted, Cancelled, Panicked, Terminated, Timeout};
use workhive::{Access, Event, Exit, Hive, OnPanic, Terminate, Worker};

use super::{gated, napping};
use crate::support::*;

async fn explode_later(_: Access<Vec<u32>>, (): ()) {
    sleep(10 * MILLISECOND).await;
    panic!("boom");
}

#[tokio::test(start_paused = true)]
async fn a_panic_reaches_its_caller_and_stops_the_worker() {
    let worker = log();
    let [begun, waiting] = [0, 1].map(|n| napping(&worker, 1, n).start());
    let error = worker.call_concurrent(1, (), explode_later).await.unwrap_err();
    assert_eq!(error.panic_message(), Some("boom"));
    assert_eq!([kind(begun.await), kind(waiting.await)], [Aborted, Terminated]);
    assert!(matches!(worker.stopped().await, Exit::Panicked(_)));
}

#[tokio::test(start_paused = true)]
async fn under_resume_the_other_jobs_go_on_and_the_limit_is_free_again() {
    let worker = Worker::builder().on_panic(OnPanic::Resume).spawn(Vec::new());
    let other = napping(&worker, 1, 0).start();
    for reply in [(); 2].map(|()| worker.call_concurrent(1, (), explode_later).start()) {
        assert_eq!(kind(reply.await), Panicked);
    }
    other.await.unwrap();
    assert_eq!(worker.info().panics(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_restart_aborts_those_under_way_and_keeps_those_that_wait() {
    let worker = Worker::builder().on_panic(OnPanic::Restart).spawn_with(Vec::new);
    let [begun, waiting] = [0, 1].map(|n| napping(&worker, 1, n).start());
    assert_eq!(kind(worker.call((), explode).await), Panicked);
    assert_eq!(kind(begun.await), Aborted);
    waiting.await.unwrap();
    assert_eq!(state_of(&worker).await, [1, 101]);
}

#[tokio::test(start_paused = true)]
async fn after_a_time_out_a_job_that_has_begun_runs_on_and_one_that_waits_never_runs() {
    let worker = bounded(2);
    let [begun, waiting] = [0, 1].map(|n| napping(&worker, 1, n).timeout(SECOND / 2).start());
    let errors = [begun.await, waiting.await].map(Result::unwrap_err);
    assert_eq!(
        errors.map(|it| (it.kind(), it.may_have_run())),
        [(Timeout, true), (Timeout, false)]
    );
    settle().await;
    assert_eq!(worker.info().queued(), 0);
    sleep(MINUTE).await;
    assert_eq!(state_of(&worker).await, [0, 100]);
}

#[tokio::test(start_paused = true)]
async fn a_told_job_that_times_out_while_it_waits_is_a_dead_letter() {
    let (worker, mut events) = (log(), Hive::current().events());
    (0..2).for_each(|n| napping(&worker, 1, n).timeout(SECOND / 2).try_tell().unwrap());
    sleep(MINUTE).await;
    assert_eq!(state_of(&worker).await, [0, 100]);
    assert_eq!(dead_letters(&mut events), [Timeout]);
}

#[tokio::test(start_paused = true)]
async fn cancelling_hits_only_that_job_and_makes_room() {
    let (worker, start) = (log(), Instant::now());
    let [begun, other, waiting, last] = [0, 1, 2, 3].map(|n| napping(&worker, 2, n).start());
    settle().await;
    waiting.cancel();
    begun.cancel();
    let errors = [begun.await, waiting.await].map(Result::unwrap_err);
    assert_eq!(
        errors.map(|it| (it.kind(), it.may_have_run())),
        [(Cancelled, true), (Cancelled, false)]
    );
    assert_eq!([other.await, last.await].map(Result::unwrap), [1, 3]);
    assert!(start.elapsed() < 2 * SECOND);
    assert_eq!(state_of(&worker).await, [0, 1, 3, 101, 103]);
}

#[tokio::test]
async fn a_cancelled_job_does_not_get_past_an_await_that_is_ready_by_then() {
    let worker = log();
    let (gate, reply) = gated(&worker).await;
    gate.open();
    reply.cancel();
    assert_eq!(kind(reply.await), Cancelled);
    assert_eq!(state_of(&worker).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_drain_the_last_handle_and_a_shutdown_all_wait_for_the_jobs() {
    let stops: [fn(Log); 3] = [
        |worker| drop(worker.terminate(Terminate::Drain)),
        drop,
        |worker| _ = tokio::spawn(async move { (Hive::current().shutdown(MINUTE).await, worker) }),
    ];
    for stop in stops {
        let (worker, start) = (log(), Instant::now());
        let (replies, stopped) = ([0, 1].map(|n| napping(&worker, 1, n).start()), worker.stopped());
        stop(worker);
        assert!(matches!(stopped.await, Exit::Drained));
        assert_eq!(start.elapsed(), 2 * SECOND);
        for reply in replies {
            reply.await.unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn during_a_shutdown_a_job_can_still_call_a_newer_worker() {
    let (first, second) = (log(), Worker::spawn(5_u32));
    let job = first.call_concurrent(1, second, async |_, second| {
        sleep(SECOND).await;
        second.call((), |n, ()| *n).await
    });
    let reply = job.start();
    assert!(Hive::current().shutdown(MINUTE).await.cut_off().is_empty());
    assert_eq!(reply.await.unwrap().unwrap(), 5);
}

#[tokio::test(start_paused = true)]
async fn a_shutdown_names_a_worker_whose_job_outlasts_the_deadline() {
    let worker = named("slow");
    let (_gate, reply) = gated(&worker).await;
    assert_eq!(Hive::current().shutdown(SECOND).await.cut_off()[0].name(), "slow");
    assert_eq!(kind(reply.await), Aborted);
}

#[tokio::test]
async fn terminating_now_aborts_them() {
    for worker in [log(), on_thread()] {
        let [begun, waiting] = [0, 1].map(|n| napping(&worker, 1, n).start());
        assert_eq!(state_of(&worker).await, [0]);
        assert!(matches!(unstuck(worker.terminate(Terminate::Now)).await, Exit::Terminated));
        assert_eq!([kind(begun.await), kind(waiting.await)], [Aborted, Terminated]);
    }
}

#[test]
fn the_end_of_the_runtime_fails_them() {
    let runtime = runtime();
    let (_worker, replies) = runtime.block_on(async {
        let worker = log();
        let replies = [0, 1].map(|n| napping(&worker, 1, n).start());
        assert_eq!(state_of(&worker).await, [0]);
        (worker, replies)
    });
    drop(runtime);
    assert_eq!(replies.map(|reply| kind(reply.wait())), [Aborted, Terminated]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_job_is_warned_of_once_and_its_wait_for_the_limit_does_not_count() {
    let slow = |event| match event {
        Event::SlowJob { elapsed, .. } => Some(elapsed),
        _ => None,
    };
    let limit = SECOND * 3 / 2;
    let (worker, mut events) =
        (Worker::builder().warn_after(limit).spawn(Vec::new()), Hive::current().events());
    (0..3).for_each(|n| napping(&worker, 1, n).try_tell().unwrap());
    let (gate, reply) = gated(&worker).await;
    sleep(MINUTE).await;
    assert_eq!(picked(&mut events, slow), [limit]);
    gate.open();
    reply.await.unwrap();
    assert_eq!(picked(&mut events, slow), []);
}
