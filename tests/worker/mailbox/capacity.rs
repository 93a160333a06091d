//! The mailbox's bound, and the waitlist of senders who wait for room.

use tokio::task::JoinHandle;
use workhive::{Error, ErrorKind, Exit, Terminate, Worker};

use crate::support::*;

/// Spawns a sender of `n`, and returns when it is on the waitlist.
async fn join_waitlist(worker: &Log, n: u32) -> JoinHandle<Result<u32, Error>> {
    let worker = worker.clone();
    let sender = tokio::spawn(async move { worker.call(n, note).await });
    settle().await;
    assert!(!sender.is_finished());
    sender
}

#[tokio::test]
async fn the_default_capacity_is_65536() {
    let worker = log();
    let accepted = (0..70_000).take_while(|n| worker.call(*n, note).try_tell().is_ok()).count();
    assert_eq!(accepted, 65_536);
}

#[tokio::test]
async fn the_eager_forms_fail_on_a_full_mailbox() {
    let ((worker, gate), other) = (full().await, log());
    assert_eq!(kind(worker.execute(1, note).await), ErrorKind::Full);
    assert_eq!(kind(worker.execute_async((), async |_, ()| ()).await), ErrorKind::Full);
    assert_eq!(kind(worker.execute_and_resume(1, note, &other, note).await), ErrorKind::Full);
    assert_eq!(kind(worker.call(1, note).urgent().start().await), ErrorKind::Full);
    assert_eq!(kind(worker.call(1, note).try_tell()), ErrorKind::Full);
    gate.open();
    assert_eq!(state_of(&worker).await, [0]);
}

#[tokio::test]
async fn each_job_that_begins_frees_exactly_one_slot() {
    let worker = bounded(3);
    let ((first, first_latch), (second, second_latch)) = (gate(), gate());
    for latch in [first_latch, second_latch] {
        worker.execute_async(latch, async |_, latch| latch.pass().await);
    }
    let room = || (0..9).take_while(|n| worker.call(*n, note).try_tell().is_ok()).count();
    assert_eq!(room(), 1);
    let first = first.reached().await;
    assert_eq!(room(), 1);
    first.open();
    let _second = second.reached().await;
    assert_eq!(room(), 1);
}

#[tokio::test]
async fn urgent_jobs_give_their_slots_back() {
    let worker = bounded(1);
    for n in 0..3 {
        assert_eq!(worker.call(n, note).urgent().start().await.unwrap(), n);
    }
}

#[tokio::test(start_paused = true)]
async fn waiting_senders_get_in_in_the_order_they_came() {
    let (worker, gate) = full().await;
    for n in 1..=5 {
        join_waitlist(&worker, n).await;
    }
    gate.open();
    assert_eq!(state_of(&worker).await, [0, 1, 2, 3, 4, 5]);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_sender_is_first_on_the_waitlist() {
    let (worker, gate) = full().await;
    join_waitlist(&worker, 2).await;
    let (told, ()) = tokio::join!(worker.call(1, note).urgent().tell(), async { gate.open() });
    told.unwrap();
    assert_eq!(state_of(&worker).await, [0, 1, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_sender_that_leaves_the_waitlist_holds_nobody_up() {
    let (worker, gate) = full().await;
    let (leaver, stayer) = (join_waitlist(&worker, 1).await, join_waitlist(&worker, 2).await);
    leaver.abort();
    gate.open();
    assert_eq!(unstuck(stayer).await.unwrap().unwrap(), 2);
    assert_eq!(state_of(&worker).await, [0, 2]);
}

#[tokio::test(start_paused = true)]
async fn stopping_needs_no_room_and_rejects_the_waitlist() {
    for how in [Terminate::Drain, Terminate::Now] {
        let (worker, gate) = full().await;
        let sender = join_waitlist(&worker, 1).await;
        let stopped = worker.terminate(how);
        assert_eq!(kind(unstuck(sender).await.unwrap()), ErrorKind::Terminated);
        gate.open();
        assert!(unstuck(stopped).await.error().is_none());
    }
}

#[tokio::test]
async fn a_mailbox_that_fills_before_the_state_is_built_still_starts_and_stops() {
    let (gate, latch) = gate();
    let worker = Worker::builder().capacity(1).spawn_thread(|| {
        latch.pass_blocking();
        Vec::new()
    });
    let worker = worker.unwrap();
    let queued = worker.execute(1, note);
    assert_eq!(kind(worker.execute(2, note).await), ErrorKind::Full);
    let stopped = worker.terminate(Terminate::Drain);
    gate.open();
    assert_eq!(queued.await.unwrap(), 1);
    assert!(matches!(stopped.await, Exit::Drained));
}
