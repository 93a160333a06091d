//! Forwarding to a method of a handle.

use std::sync::OnceLock;

use workhive::{Call, ErrorKind, Job, Promise, Terminate, Worker, promise};

use crate::support::*;

fn noting(worker: &Log, n: u32) -> Call<'_, Job<Vec<u32>, u32, u32>> {
    worker.call(n, note)
}

#[tokio::test(start_paused = true)]
async fn the_next_place_is_taken_at_the_send() {
    let (first, (second, gate)) = (log(), full().await);
    let refused = first.call(1, note).resume_with(&second, noting).try_tell().unwrap_err();
    assert_eq!(refused.into_input(), 1);
    gate.open();
    assert_eq!(first.call(2, note).resume_with(&second, noting).await.unwrap(), 2);
    assert_eq!(state_of(&second).await, [0, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_hold_a_time_out_and_a_closed_worker_act_as_for_a_job() {
    let (first, second) = (log(), log());
    let _gate = occupy(&second).await;
    let held = first.call(1, note).resume_with(&second, noting).hold().start();
    let late = first.call(2, note).resume_with(&second, noting).timeout(SECOND).await;
    assert_eq!(kind(late), ErrorKind::Timeout);
    second.terminate(Terminate::Now);
    let error = held.await.unwrap_err();
    assert_eq!((error.kind(), error.may_have_run()), (ErrorKind::Terminated, true));
    assert_eq!(state_of(&first).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn a_deferred_method_learns_that_its_caller_has_gone() {
    let (first, waiters) = (log(), Worker::spawn(Vec::<Promise<u32>>::new()));
    let call = first.call(1, note).resume_with(&waiters, |waiters, _| {
        let wait = waiters.call((), |waiters, ()| {
            let (promise, reply) = promise();
            waiters.push(promise);
            reply
        });
        wait.deferred()
    });
    assert_eq!(kind(call.timeout(SECOND).await), ErrorKind::Timeout);
    settle().await;
    assert!(waiters.call((), |waiters, ()| waiters[0].is_closed()).await.unwrap());
}

#[tokio::test]
async fn a_method_that_addresses_another_worker_runs_nothing() {
    static OTHER: OnceLock<Log> = OnceLock::new();
    let (first, second, other) = (log(), log(), OTHER.get_or_init(log));
    let call = first.call(1, note).resume_with(&second, |_, n| noting(OTHER.wait(), n));
    assert!(call.await.unwrap_err().may_have_run());
    assert_says(first.stopped().await, "must address its handle");
    assert_eq!([state_of(&second).await, state_of(other).await], [NOTHING; 2]);
}
