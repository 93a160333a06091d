//! Waiting for a worker's first start.

use std::error::Error as _;

use futures::FutureExt;
use tokio::time::Instant;
use workhive::{Actor, ErrorKind, OnTask, OnThread, Supervisor, Terminate, Worker};

use crate::common::{MINUTE, SECOND, assert_says, kind, settle, unstuck};
use crate::support::{Act, Journal, Subject, crash, how};

#[tokio::test(start_paused = true)]
async fn a_worker_without_hooks_starts_and_stays_started_after_its_end() {
    let worker = Worker::spawn(());
    unstuck(worker.started()).await.unwrap();
    worker.terminate(Terminate::Now).await;
    worker.started().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn every_waiter_waits_for_the_start_hook_and_none_keeps_the_actor_alive() {
    let journal = Journal::default();
    let starting = journal.gate("a start");
    let actor = journal.subject("a").spawn();
    let (early, late) = (tokio::spawn(actor.started()), actor.started());
    settle().await;
    assert!(!early.is_finished());
    starting.open();
    unstuck(early).await.unwrap().unwrap();

    let stopped = actor.stopped();
    drop(actor);
    assert_eq!(how(&unstuck(stopped).await), "Drained");
    late.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_failed_start_gives_the_hooks_error_to_early_and_late_waiters() {
    let journal = Journal::default();
    journal.script("a start", Act::Fail);
    let actor = journal.subject("a").spawn();
    for _ in 0..2 {
        let error = unstuck(actor.started()).await.unwrap_err();
        assert_eq!(error.source().unwrap().to_string(), "scripted failure");
    }
    let unbuilt = Subject::<OnTask>::spawn_with(|| panic!("no parts"));
    assert_eq!(unbuilt.started().await.unwrap_err().panic_message(), Some("no parts"));
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_is_terminated_in_its_start_hook_never_started() {
    let journal = Journal::default();
    journal.script("a start", Act::Hang);
    let actor = journal.subject("a").spawn();
    settle().await;
    actor.terminate(Terminate::Now);
    assert_says(
        unstuck(actor.started()).await.unwrap_err(),
        "not start, because it was terminated",
    );
}

#[tokio::test(start_paused = true)]
async fn the_wait_spans_a_supervisors_retries_but_no_later_restart() {
    let (journal, began) = (Journal::default(), Instant::now());
    let supervisor = Supervisor::builder().backoff(SECOND, SECOND).spawn();
    (0..2).for_each(|_| journal.script("a start", Act::Fail));
    let child = journal.child(&supervisor, "a").await;
    unstuck(child.started()).await.unwrap();
    assert_eq!(began.elapsed(), 2 * SECOND);

    crash(&child).await.unwrap_err();
    child.started().now_or_never().unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_supervisor_that_gives_up_leaves_the_last_failure() {
    let journal = Journal::default();
    let supervisor = Supervisor::builder().max_restarts(1, MINUTE).spawn();
    (0..2).for_each(|_| journal.script("a start", Act::Fail));
    let child = journal.child(&supervisor, "a").await;
    assert_says(unstuck(child.started()).await.unwrap_err(), "scripted failure");
}

#[tokio::test(start_paused = true)]
async fn a_job_that_holds_up_the_start_which_it_awaits_gets_a_deadlock() {
    let (journal, parent) = (Journal::default(), Worker::spawn(()));
    journal.script("a start", Act::Call(parent.clone().into()));
    let outcome = parent.call_async(journal.clone(), async |(), journal| {
        let child = journal.subject("a").spawn();
        settle().await;
        child.started().await
    });
    assert_eq!(kind(unstuck(outcome).await.unwrap()), ErrorKind::Deadlock);
}

#[test]
fn a_plain_thread_can_wait_for_a_thread_actor() {
    let journal = Journal::default();
    let actor = Subject::<OnThread>::spawn_with(journal.factory("a"));
    actor.started().wait().unwrap();
    assert_eq!(journal.take(), "a start");
}
