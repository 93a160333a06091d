//! An output moves from mailbox to mailbox, into a slot that was reserved when the call was sent.

use futures::future::join_all;
use tokio::runtime::Handle;
use workhive::{ErrorKind, Exit, Terminate, Worker, current};

use crate::support::*;

#[tokio::test]
async fn a_chain_runs_each_job_on_its_worker_and_gives_the_last_result() {
    let (parser, sum, printer) = (Worker::spawn(()), Worker::spawn(100), on_thread());
    let text = parser
        .call("23", |(), text| text.parse::<u32>().unwrap())
        .resume_on_async(&sum, async |sum, n| *sum + n)
        .resume_on(&printer, |_, n| (n.to_string(), current().unwrap().id()));
    assert_eq!(text.await.unwrap(), ("123".to_owned(), printer.id()));
}

#[tokio::test(start_paused = true)]
async fn outputs_arrive_in_order_with_no_task_and_nobody_polling() {
    let (first, second) = (log(), log());
    let tasks = || Handle::current().metrics().num_alive_tasks();
    let (gate, before) = (occupy(&first).await, tasks());
    (0..300).for_each(|n| drop(first.execute_and_resume(n, note, &second, note)));
    assert_eq!(tasks(), before);
    gate.open();
    settle().await;
    assert!(state_of(&second).await.into_iter().eq(0..300));
}

#[tokio::test]
async fn the_second_slot_is_taken_when_the_call_is_sent() {
    let (first, second) = (log(), bounded(1));
    let gate = occupy(&first).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    assert_eq!(kind(second.call(2, note).try_tell()), ErrorKind::Full);
    gate.open();
    assert_eq!(reply.await.unwrap(), 1);
}

#[tokio::test]
async fn a_call_that_one_mailbox_refuses_keeps_no_slot_in_the_others() {
    let ((refuser, _gate), x, y) = (full().await, bounded(1), bounded(1));
    for [a, b, c] in [[&refuser, &x, &y], [&x, &refuser, &y], [&x, &y, &refuser]] {
        let refused = a.call(7, note).resume_on(b, note).resume_on(c, note).try_tell().unwrap_err();
        assert_eq!(refused.error().worker_id(), Some(refuser.id()));
        assert_eq!(refused.into_input(), 7);
        for worker in [&x, &y] {
            assert_eq!(worker.execute((), |log, ()| log.len()).await.unwrap(), 0);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_awaited_call_waits_for_room_in_every_mailbox_before_it_begins() {
    let ((first, first_gate), (second, second_gate)) = (full().await, full().await);
    let open_one_by_one = async {
        first_gate.open();
        settle().await;
        assert_eq!(state_of(&first).await, [0]);
        second_gate.open();
    };
    let call = unstuck(first.call(1, note).resume_on(&second, note));
    assert_eq!(tokio::join!(call, open_one_by_one).0.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_ring_of_tiny_mailboxes_does_not_jam() {
    let ring = [bounded(1), bounded(1), bounded(1)];
    let laps = (0..60).map(|n| {
        let at = |step: u32| &ring[(n + step) as usize % 3];
        let call = at(0).call(n, note).resume_on(at(1), note).resume_on(at(2), note);
        call.resume_on(at(0), note).into_future()
    });
    assert!(unstuck(join_all(laps)).await.into_iter().map(Result::unwrap).eq(0..60));
}

#[tokio::test]
async fn a_worker_with_one_slot_can_resume_on_itself() {
    let worker = bounded(1);
    let reply = worker.execute_and_resume(1, note, &worker, |log, n| note(log, n + 1));
    assert_eq!(reply.await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_job_can_call_a_worker_whose_slots_are_all_kept_for_outputs_behind_that_job() {
    let (first, second) = (log(), bounded(1));
    let (gate, direct) = gated_relay(&first, &second).await;
    let forwarded = first.execute_and_resume(2, note, &second, note);
    gate.open();
    assert_eq!(unstuck(direct).await.unwrap().unwrap(), 1);
    assert_eq!(forwarded.await.unwrap(), 2);
}

#[tokio::test]
async fn a_failed_first_job_ends_the_call_and_frees_the_later_slots() {
    let (first, second, third) = (named("first"), bounded(1), bounded(1));
    let call = first.call((), explode).resume_on(&second, note).resume_on(&third, note);
    let error = call.await.unwrap_err();
    assert_eq!((error.kind(), error.worker_name()), (ErrorKind::Panicked, Some("first")));
    for worker in [second, third] {
        assert_eq!(worker.execute((), |log, ()| log.len()).await.unwrap(), 0);
    }
}

#[tokio::test]
async fn a_failed_second_job_fails_the_reply_and_spares_the_first_worker() {
    let (first, second) = (log(), named("second"));
    let error = first.execute_and_resume(1, note, &second, explode).await.unwrap_err();
    assert_eq!((error.kind(), error.worker_name()), (ErrorKind::Panicked, Some("second")));
    assert_eq!(state_of(&first).await, [1]);
}

#[tokio::test]
async fn nothing_runs_if_the_second_worker_is_closed_already() {
    let (first, second) = (log(), log());
    second.terminate(Terminate::Drain);
    assert_eq!(kind(first.call(1, note).resume_on(&second, note).await), ErrorKind::Terminated);
    assert_eq!(state_of(&first).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_draining_worker_waits_for_an_output_that_holds_a_slot() {
    let (first, second) = (log(), log());
    let gate = occupy(&first).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    let stopped = tokio::spawn(second.stopped());
    drop(second);
    settle().await;
    assert!(!stopped.is_finished());
    gate.open();
    assert_eq!(reply.await.unwrap(), 1);
    assert!(matches!(unstuck(stopped).await.unwrap(), Exit::Drained));
}

#[tokio::test(start_paused = true)]
async fn a_draining_worker_ends_when_the_output_will_not_come() {
    let (first, second) = (log(), log());
    let _gate = occupy(&first).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    let stopped = second.terminate(Terminate::Drain);
    settle().await;
    first.terminate(Terminate::Now);
    assert!(matches!(unstuck(stopped).await, Exit::Drained));
    assert_eq!(kind(reply.await), ErrorKind::Terminated);
}

#[tokio::test(start_paused = true)]
async fn a_worker_stopped_now_does_not_wait_for_an_output() {
    let (first, second) = (log(), named("second"));
    let gate = occupy(&first).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    unstuck(second.terminate(Terminate::Now)).await;
    gate.open();
    let error = reply.await.unwrap_err();
    assert_eq!((error.kind(), error.worker_name()), (ErrorKind::Terminated, Some("second")));
}

#[tokio::test(start_paused = true)]
async fn an_urgent_call_is_urgent_in_every_mailbox() {
    let (first, second) = (log(), log());
    let gate = occupy(&second).await;
    first.execute(2, note);
    second.execute(2, note);
    first.call(1, note).resume_on(&second, note).urgent().start();
    assert_eq!(state_of(&first).await, [1, 2]);
    gate.open();
    assert_eq!(state_of(&second).await, [1, 2]);
}

#[tokio::test]
async fn a_job_can_have_an_output_come_back_to_its_own_worker() {
    let (home, away) = (log(), log());
    let sent = home.execute(away, |_, away| {
        away.execute_and_resume(1, note, &current().unwrap(), |(), n| (n, current().unwrap().id()))
    });
    assert_eq!(sent.await.unwrap().await.unwrap(), (1, home.id()));
}

#[tokio::test(start_paused = true)]
async fn a_call_may_have_run_once_its_first_job_has() {
    let (first, second) = (log(), log());
    let call = |n| first.call(n, note).resume_on(&second, note);
    let _gate = occupy(&second).await;
    let (cancelled, queued) = (call(1).start(), call(2).start());
    let timed_out = call(3).timeout(SECOND).await;
    cancelled.cancel();
    let gate = occupy(&first).await;
    let on_its_way = call(4).start();
    let not_begun = call(5).timeout(SECOND).await;
    second.terminate(Terminate::Now).await;
    let refused = call(6).await;
    gate.open();

    for result in [timed_out, cancelled.await, queued.await, on_its_way.await] {
        assert!(result.unwrap_err().may_have_run());
    }
    for result in [not_begun, refused] {
        assert!(!result.unwrap_err().may_have_run());
    }
    assert_eq!(state_of(&first).await, [1, 2, 3, 4]);
}
