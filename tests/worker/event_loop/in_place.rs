//! An awaited sync call runs on its caller's task when the worker is idle, with every rule kept.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::FutureExt;
use tokio::task::{spawn_blocking, yield_now};
use workhive::{Actor, ErrorKind, Exit, OnPanic, Terminate, Worker, WorkerBuilder, current};

use crate::common::{Drops, gate, kind, occupy, runtime, unstuck};
use crate::support::explode;

fn in_place() -> WorkerBuilder {
    Worker::builder().in_place()
}

/// Lets the worker start and go to sleep.
async fn idle<S: 'static>(worker: Worker<S>) -> Worker<S> {
    worker.execute((), |_, ()| ()).await.unwrap();
    worker
}

fn seen(list: &mut Vec<u8>, n: u8) -> Vec<u8> {
    list.push(n);
    list.clone()
}

#[tokio::test]
async fn an_idle_worker_answers_within_the_first_poll() {
    let worker = idle(in_place().spawn(Vec::new())).await;
    assert_eq!(worker.call(1, seen).into_future().now_or_never().unwrap().unwrap(), [1]);
    assert_eq!(worker.info().jobs_done(), 2);

    let ordinary = idle(Worker::spawn(Vec::new())).await;
    assert!(ordinary.call(1, seen).into_future().now_or_never().is_none());
}

#[tokio::test]
async fn an_actor_asks_for_it_with_an_attribute() {
    #[derive(Actor)]
    #[actor(in_place)]
    struct Seven(u8);

    let seven = Seven(7).spawn();
    seven.call((), |_, ()| ()).await.unwrap();
    let call = seven.call((), |seven, ()| seven.0);
    assert_eq!(call.into_future().now_or_never().unwrap().unwrap(), 7);
}

#[tokio::test]
async fn it_overtakes_neither_a_queued_job_nor_a_running_one() {
    let worker = idle(in_place().spawn(Vec::new())).await;
    worker.call(1, seen).try_tell().unwrap();
    assert_eq!(worker.call(2, seen).await.unwrap(), [1, 2]);

    let gate = occupy(&worker).await;
    let mut call = worker.call(3, seen).into_future();
    assert!((&mut call).now_or_never().is_none());
    gate.open();
    assert_eq!(call.await.unwrap(), [1, 2, 3]);
}

#[tokio::test]
async fn the_job_is_on_its_own_worker_and_what_it_sends_there_runs_after_it() {
    let worker = idle(in_place().spawn(Vec::new())).await;
    let job = |list: &mut Vec<u8>, ()| {
        let later = current().unwrap().downcast().unwrap().execute(2, seen);
        list.push(1);
        later
    };
    let later = worker.call((), job).await.unwrap();
    assert!(current().is_none());
    assert_eq!(unstuck(later).await.unwrap(), [1, 2]);
}

#[tokio::test]
async fn a_job_that_waits_for_its_own_worker_gets_a_deadlock() {
    let worker = idle(in_place().spawn(())).await;
    let waited = worker.call((), |_, ()| current().unwrap().call((), |_, ()| ()).wait());
    assert_eq!(kind(waited.await.unwrap()), ErrorKind::Deadlock);
}

#[tokio::test]
async fn a_panic_follows_the_workers_policy() {
    let stops = idle(in_place().spawn(vec![0])).await;
    assert_eq!(stops.call((), explode).await.unwrap_err().panic_message(), Some("boom"));
    assert!(stops.is_closed());
    assert!(matches!(unstuck(stops.stopped()).await, Exit::Panicked(_)));

    for (policy, after) in [(OnPanic::Resume, vec![1, 2]), (OnPanic::Restart, vec![2])] {
        let worker = idle(in_place().on_panic(policy).spawn_with(Vec::new)).await;
        worker.call(1, seen).await.unwrap();
        assert_eq!(kind(worker.call((), explode).await), ErrorKind::Panicked);
        assert_eq!(worker.call(2, seen).await.unwrap(), after);
        assert_eq!(worker.info().panics(), 1);
    }
}

#[tokio::test]
async fn a_terminated_worker_and_a_deadline_that_has_passed_run_nothing() {
    let worker = idle(in_place().spawn(Vec::new())).await;
    assert_eq!(kind(worker.call(1, seen).timeout(Duration::ZERO).await), ErrorKind::Timeout);
    assert_eq!(worker.call(2, seen).await.unwrap(), [2]);
    worker.terminate(Terminate::Drain);
    assert_eq!(kind(worker.call(3, seen).await), ErrorKind::Terminated);
}

#[tokio::test]
async fn a_blocked_thread_does_not_run_the_job_itself() {
    let worker = idle(in_place().spawn(())).await;
    let waiting =
        spawn_blocking(move || worker.call((), |_, ()| std::thread::current().id()).wait());
    assert_eq!(waiting.await.unwrap().unwrap(), std::thread::current().id());
}

#[tokio::test]
async fn a_caller_that_never_has_to_wait_still_yields() {
    let worker = idle(in_place().spawn(())).await;
    let ran = Arc::new(AtomicBool::new(false));
    let flag = ran.clone();
    tokio::spawn(async move { flag.store(true, Ordering::Relaxed) });
    for _ in 0..1_000 {
        worker.call((), |_, ()| ()).await.unwrap();
    }
    assert!(ran.load(Ordering::Relaxed));
}

#[test]
fn the_state_is_dropped_with_the_runtime() {
    let (runtime, drops) = (runtime(), Drops::default());
    let worker = runtime.block_on(async {
        let worker = idle(in_place().spawn(drops.token())).await;
        worker.call((), |_, ()| ()).await.unwrap();
        worker
    });
    drop(runtime);
    assert_eq!(drops.count(), 1);
    assert!(matches!(worker.stopped().wait(), Exit::RuntimeShutDown));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn termination_waits_for_the_job_that_has_the_state() {
    let drops = Drops::default();
    let worker = idle(in_place().spawn(drops.token())).await;
    let (gate, latch) = gate();
    let caller = worker.clone();
    let call = tokio::spawn(async move {
        caller.call(latch, |_, latch| tokio::task::block_in_place(|| latch.pass_blocking())).await
    });
    let gate = gate.reached().await;
    let mut stopped = worker.terminate(Terminate::Now);
    yield_now().await;
    assert!((&mut stopped).now_or_never().is_none());
    assert_eq!(drops.count(), 0);

    gate.open();
    call.await.unwrap().unwrap();
    stopped.await;
    assert_eq!(drops.count(), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_callers_lose_no_job_and_keep_their_order() {
    fn next(last: &mut [u32; 4], (caller, n): (usize, u32)) {
        assert_eq!(std::mem::replace(&mut last[caller], n), n - 1);
    }

    let worker = in_place().spawn([0; 4]);
    let callers = (0..4).map(|caller| {
        let worker = worker.clone();
        tokio::spawn(async move {
            for n in 1..=5_000 {
                let call = worker.call((caller, n), next);
                if n % 7 == 0 { call.tell().await } else { call.await }.unwrap();
            }
        })
    });
    futures::future::try_join_all(callers).await.unwrap();
    assert_eq!(worker.call((), |last, ()| *last).await.unwrap(), [5_000; 4]);
}

#[test]
#[should_panic(expected = "cannot run jobs `in_place`")]
fn a_thread_worker_cannot_have_it() {
    let _ = in_place().spawn_thread(|| ());
}
