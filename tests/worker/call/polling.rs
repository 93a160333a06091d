//! Poll by poll: no wake-up is lost, none is needless, and a future can be dropped at any stage.

use std::future::pending;

use tokio_test::task::{Spawn, spawn};
use tokio_test::{assert_pending, assert_ready, assert_ready_err, assert_ready_ok};
use workhive::{ErrorKind, Terminate, Worker, promise, serve_main};

use crate::support::*;

/// Polls `future` once, to leave it waiting.
#[track_caller]
fn waiting<F: IntoFuture>(future: F) -> Spawn<F::IntoFuture> {
    let mut task = spawn(future.into_future());
    assert!(task.poll().is_pending());
    assert!(!task.is_woken());
    task
}

#[tokio::test(start_paused = true)]
async fn a_reply_is_woken_by_its_own_result_and_no_other() {
    let worker = log();
    worker.execute(1, note);
    let (gate, latch) = gate();
    worker.execute_async(latch, async |_, latch| latch.pass().await);
    let (mut reply, mut ask) = (waiting(worker.execute(2, note)), waiting(worker.call(3, note)));
    settle().await;
    assert!(!reply.is_woken() && !ask.is_woken());
    gate.open();
    settle().await;
    assert!(reply.is_woken() && ask.is_woken());
    assert_eq!((assert_ready_ok!(reply.poll()), assert_ready_ok!(ask.poll())), (2, 3));
}

#[tokio::test(start_paused = true)]
async fn a_forwarded_reply_is_not_woken_between_its_jobs() {
    let (first, second) = (log(), log());
    let gate = occupy(&second).await;
    let reply = waiting(first.execute_and_resume(1, note, &second, note));
    settle().await;
    assert!(!reply.is_woken());
    gate.open();
    settle().await;
    assert!(reply.is_woken());
}

#[tokio::test(start_paused = true)]
async fn only_the_latest_waker_is_woken() {
    async fn check<F: Future + Unpin>(mut future: F, finish: impl FnOnce()) {
        let mut earlier = spawn(());
        assert!(earlier.enter(|cx, _| std::pin::Pin::new(&mut future).poll(cx)).is_pending());
        let later = waiting(future);
        finish();
        settle().await;
        assert_eq!((earlier.is_woken(), later.is_woken()), (false, true));
    }
    let (worker, gate) = full().await;
    check(worker.call(1, note).tell(), || gate.open()).await;
    check(worker.execute(2, note), || ()).await;
    check(worker.stopped(), || drop(worker)).await;
}

#[tokio::test]
async fn cancelling_wakes_a_reply_that_was_polled() {
    let worker = log();
    let mut reply = waiting(worker.execute(1, note));
    reply.cancel();
    assert!(reply.is_woken());
    assert_eq!(assert_ready_err!(reply.poll()).kind(), ErrorKind::Cancelled);
}

#[test]
fn setting_or_dropping_a_promise_wakes_its_reply() {
    let ((kept, first), (broken, second)) = (promise(), promise::<()>());
    let (first, second) = (waiting(first), waiting(second));
    kept.set(());
    assert!(first.is_woken() && !second.is_woken());
    drop(broken);
    assert!(second.is_woken());
}

#[tokio::test(start_paused = true)]
async fn a_deadline_wakes_the_caller_when_it_passes_and_not_before() {
    let worker = log();
    let _gate = occupy(&worker).await;
    let mut ask = waiting(worker.call(1, note).timeout(2 * SECOND));
    tokio::time::sleep(SECOND).await;
    assert!(!ask.is_woken());
    tokio::time::sleep(2 * SECOND).await;
    assert!(ask.is_woken());
    assert_eq!(assert_ready_err!(ask.poll()).kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn one_free_slot_wakes_one_sender_and_is_kept_for_it() {
    let (worker, gate) = full().await;
    let [mut first, mut second] = [1, 2].map(|n| waiting(worker.call(n, note).tell()));
    gate.open();
    settle().await;
    assert!(first.is_woken() && !second.is_woken());
    assert_pending!(second.poll());
    assert_eq!(kind(worker.call(3, note).try_tell()), ErrorKind::Full);
    assert_ready_ok!(first.poll());
    assert!(!second.is_woken());
    settle().await;
    assert!(second.is_woken());
}

#[tokio::test(start_paused = true)]
async fn a_sender_dropped_on_the_waitlist_wakes_nobody_and_queues_nothing() {
    let (worker, gate) = full().await;
    let [first, second] = [1, 2].map(|n| waiting(worker.call(n, note)));
    drop(first);
    assert!(!second.is_woken());
    drop(second);
    gate.open();
    assert_eq!(unstuck(state_of(&worker)).await, [0]);
}

#[tokio::test(start_paused = true)]
async fn a_sender_dropped_after_it_was_woken_passes_its_slot_on() {
    let (worker, gate) = full().await;
    let [first, mut second] = [1, 2].map(|n| waiting(worker.call(n, note).tell()));
    gate.open();
    settle().await;
    drop(first);
    assert!(second.is_woken());
    assert_ready_ok!(second.poll());
    assert_eq!(unstuck(state_of(&worker)).await, [0, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_forwarded_call_holds_no_slot_while_it_waits_for_another() {
    let ((first, _gate), second) = (full().await, bounded(1));
    let _call = waiting(first.call(1, note).resume_on(&second, note));
    assert_eq!(second.execute(2, note).await.unwrap(), 2);
}

#[tokio::test]
async fn a_call_dropped_after_it_was_queued_still_runs() {
    let worker = log();
    drop(waiting(worker.call(1, note)));
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn closing_wakes_the_whole_waitlist_at_once_and_the_end_s_waiters_at_the_end() {
    let (worker, gate) = full().await;
    let senders = [1, 2, 3].map(|n| waiting(worker.call(n, note).tell()));
    let mut stopped = waiting(worker.stopped());
    worker.terminate(Terminate::Drain);
    for mut sender in senders {
        assert!(sender.is_woken());
        assert_eq!(assert_ready_err!(sender.poll()).kind(), ErrorKind::Terminated);
    }
    settle().await;
    assert!(!stopped.is_woken());
    gate.open();
    settle().await;
    assert!(stopped.is_woken());
    assert_ready!(stopped.poll());
}

#[tokio::test]
async fn a_dropped_future_lets_go_of_its_waker() {
    fn check(future: impl Future + Unpin) {
        let mut task = spawn(Some(future));
        let unshared = task.waker_ref_count();
        assert!(task.enter(|cx, future| future.as_pin_mut().unwrap().poll(cx)).is_pending());
        assert!(task.waker_ref_count() > unshared);
        *task = None;
        assert_eq!(task.waker_ref_count(), unshared);
    }
    let ((crowded, _gate), worker) = (full().await, log());
    check(crowded.call(1, note).tell());
    check(worker.call(1, note).timeout(60 * SECOND).into_future());
    check(worker.execute(1, note));
    check(worker.stopped());
}

/// The main worker's loop is the one that a test can poll by hand.
#[tokio::test]
async fn a_worker_is_woken_by_a_job_only_when_it_is_idle() {
    let mut host = waiting(serve_main(pending::<()>()));
    let (worker, (gate, latch)) = (Worker::main().unwrap(), gate());
    drop((worker.clone(), worker.info(), worker.call((), |(), ()| ())));
    assert!(!host.is_woken());

    worker.execute_async(latch, async |(), latch| latch.pass().await);
    assert!(host.is_woken());
    assert_pending!(host.poll());
    let mut behind = waiting(worker.execute(1, |(), n| n));
    assert!(!host.is_woken());

    gate.open();
    assert!(host.is_woken());
    assert_pending!(host.poll());
    assert_eq!(assert_ready_ok!(behind.poll()), 1);
    assert!(!host.is_woken());
}
