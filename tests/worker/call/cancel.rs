//! `Reply::cancel`, at each stage of a job's life.

use workhive::ErrorKind::Cancelled;
use workhive::Terminate;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_queued_job_is_withdrawn_without_waiting_for_the_worker() {
    let worker = log();
    let gate = occupy(&worker).await;
    let [_, ordinary, _] = [3, 4, 5].map(|n| worker.execute(n, note));
    let [_, urgent, _] = [0, 1, 2].map(|n| worker.call(n, note).urgent().start());
    for reply in [ordinary, urgent] {
        reply.cancel();
        reply.cancel();
        assert_eq!(kind(unstuck(reply).await), Cancelled);
    }
    gate.open();
    assert_eq!(state_of(&worker).await, [0, 2, 3, 5]);
}

#[tokio::test]
async fn a_job_is_withdrawn_from_a_backlog_that_the_worker_has_begun() {
    let (worker, (gate, latch)) = (log(), gate());
    worker.execute_async(latch, async |_, latch| latch.pass().await);
    let [_, second, _] = [1, 2, 3].map(|n| worker.execute(n, note));
    let gate = gate.reached().await;
    second.cancel();
    gate.open();
    assert_eq!(state_of(&worker).await, [1, 3]);
}

#[tokio::test]
async fn a_running_async_job_is_stopped_and_the_worker_goes_on() {
    for worker in [log(), on_thread()] {
        let (_gate, reply) = begin(&worker).await;
        reply.cancel();
        assert_eq!(kind(unstuck(reply).await), Cancelled);
        assert_eq!(worker.call(1, note).await.unwrap(), 1);
    }
}

#[tokio::test]
async fn a_cancelled_job_does_not_get_past_an_await_that_is_ready_by_then() {
    let (worker, (gate, latch)) = (log(), gate());
    let reply = worker.execute_async(latch, async |log, latch| {
        log.push(1);
        latch.pass().await;
        log.push(2);
    });
    gate.reached().await.open();
    reply.cancel();
    assert_eq!(kind(reply.await), Cancelled);
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test]
async fn a_running_sync_job_ends_and_the_next_one_is_not_hit() {
    let worker = on_thread();
    let (gate, reply) = block(&worker).await;
    let next = worker.execute_async(1, async |_, n| {
        tokio::task::yield_now().await;
        n
    });
    reply.cancel();
    gate.open();
    reply.await.unwrap();
    assert_eq!(next.await.unwrap(), 1);
}

#[tokio::test]
async fn a_result_that_exists_is_kept() {
    let worker = log();
    let done = worker.execute(1, note);
    let (gate, later) = begin(&worker).await;
    done.cancel();
    gate.open();
    assert_eq!(done.await.unwrap(), 1);
    later.await.unwrap();
}

#[tokio::test]
async fn a_withdrawn_job_gives_its_slot_back() {
    let worker = bounded(1);
    for n in 0..3 {
        worker.execute(n, note).cancel();
        assert_eq!(state_of(&worker).await, NOTHING);
    }
    assert_eq!(worker.execute(9, note).await.unwrap(), 9);
}

#[tokio::test(start_paused = true)]
async fn a_forwarded_call_cancelled_in_its_first_job_frees_the_second_worker() {
    let (first, second, (gate, latch)) = (log(), log(), gate());
    let call = first.call_async(latch, async |_, latch| latch.pass().await);
    let reply = call.resume_on(&second, explode).start();
    let _gate = gate.reached().await;
    reply.cancel();
    assert_eq!(kind(reply.await), Cancelled);
    assert!(unstuck(second.terminate(Terminate::Drain)).await.error().is_none());
}

#[tokio::test]
async fn the_output_of_a_sync_job_that_could_not_be_stopped_is_not_forwarded() {
    let (first, second, (gate, latch)) = (on_thread(), log(), gate());
    let reply = first.execute_and_resume(latch, |_, latch| latch.pass_blocking(), &second, explode);
    let gate = gate.reached().await;
    reply.cancel();
    assert_eq!(kind(reply.await), Cancelled);
    gate.open();
    assert!(second.terminate(Terminate::Drain).await.error().is_none());
}

#[tokio::test]
async fn cancelling_follows_the_call_into_the_second_mailbox() {
    let (first, second) = (log(), log());
    let gate = occupy(&second).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    assert_eq!(state_of(&first).await, [1]);
    reply.cancel();
    assert_eq!(kind(reply.await), Cancelled);
    gate.open();
    assert_eq!(state_of(&second).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn cancelling_stops_a_resumed_job_that_is_running() {
    let (first, second, (gate, latch)) = (log(), log(), gate());
    let call = first.call(latch, |_, latch| latch);
    let reply = call.resume_on_async(&second, async |_, latch| latch.pass().await).start();
    let _gate = gate.reached().await;
    reply.cancel();
    assert_eq!(kind(unstuck(reply).await), Cancelled);
}

#[tokio::test(start_paused = true)]
async fn the_error_tells_whether_the_job_had_begun() {
    let worker = log();
    let begun = worker.execute_async((), async |_, ()| std::future::pending::<()>().await);
    let queued = worker.execute(1, note);
    tokio::task::yield_now().await;
    queued.cancel();
    begun.cancel();
    assert!(!queued.await.unwrap_err().may_have_run());
    assert!(begun.await.unwrap_err().may_have_run());
}
