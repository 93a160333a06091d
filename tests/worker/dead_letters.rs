//! Nothing vanishes: a failure reaches its reply or becomes a dead letter, and never both.

use workhive::ErrorKind::{Aborted, Full, Panicked, Terminated, Timeout};
use workhive::{Hive, Terminate, Worker};

use crate::support::*;

#[tokio::test]
async fn dropping_a_reply_does_not_cancel_its_job() {
    let (worker, mut events) = (log(), Hive::current().events());
    drop(worker.execute(1, note));
    drop(worker.execute_async(2, async |log, n| note(log, n)));
    assert_eq!(state_of(&worker).await, [1, 2]);
    assert_eq!(dead_letters(&mut events), []);
}

#[tokio::test]
async fn each_job_that_is_thrown_out_unheard_is_a_dead_letter() {
    let (worker, mut events) = (log(), Hive::current().events());
    let _gate = occupy(&worker).await;
    worker.call(1, note).try_tell().unwrap();
    worker.call(2, note).urgent().tell().await.unwrap();
    drop(worker.execute(3, note));
    worker.terminate(Terminate::Now).await;
    assert_eq!(dead_letters(&mut events), [Aborted, Terminated, Terminated, Terminated]);
}

#[tokio::test]
async fn a_failure_becomes_a_dead_letter_only_when_its_reply_is_dropped_unread() {
    let (worker, mut events) = (log(), Hive::current().events());
    let (read, unread) = (worker.execute(1, note), worker.execute(2, note));
    worker.terminate(Terminate::Now).await;
    assert_eq!(kind(read.await), Terminated);
    assert_eq!(dead_letters(&mut events), []);
    drop(unread);
    assert_eq!(dead_letters(&mut events), [Terminated]);
}

#[tokio::test]
async fn a_refusal_is_a_dead_letter_only_if_nobody_is_told() {
    let ((worker, _gate), mut events) = (full().await, Hive::current().events());
    assert_eq!(kind(worker.call(1, note).try_tell()), Full);
    assert_eq!(dead_letters(&mut events), []);
    worker.execute(1, note);
    assert_eq!(dead_letters(&mut events), [Full]);
}

#[tokio::test]
async fn a_tell_that_panics_is_a_dead_letter() {
    let (worker, mut events) = (Worker::spawn(()), Hive::current().events());
    worker.call((), explode).tell().await.unwrap();
    worker.terminate(Terminate::Drain).await;
    assert_eq!(dead_letters(&mut events), [Panicked]);
}

#[tokio::test(start_paused = true)]
async fn an_expired_job_is_a_dead_letter_unless_its_sender_saw_the_timeout() {
    let (worker, mut events) = (log(), Hive::current().events());
    let gate = occupy(&worker).await;
    worker.call(1, note).timeout(SECOND).try_tell().unwrap();
    assert_eq!(kind(worker.call(2, note).timeout(SECOND).await), Timeout);
    gate.open();
    assert_eq!(state_of(&worker).await, NOTHING);
    assert_eq!(dead_letters(&mut events), [Timeout]);
}

#[tokio::test]
async fn a_cancelled_job_is_no_dead_letter() {
    let (worker, mut events) = (log(), Hive::current().events());
    let (_gate, running) = begin(&worker).await;
    worker.execute(1, note).cancel();
    running.cancel();
    drop(running);
    assert_eq!(state_of(&worker).await, NOTHING);

    worker.execute(2, note).cancel();
    worker.terminate(Terminate::Now).await;
    assert_eq!(dead_letters(&mut events), []);
}

#[tokio::test]
async fn a_forwarded_tell_that_fails_is_one_dead_letter() {
    let (first, second, mut events) = (log(), log(), Hive::current().events());
    first.call(1, note).resume_on(&second, note).resume_on(&first, note).try_tell().unwrap();
    second.terminate(Terminate::Now);
    first.terminate(Terminate::Drain).await;
    assert_eq!(dead_letters(&mut events), [Terminated]);
}
