//! A wait that closes a cycle of workers fails at once, and no other wait does.

use futures::FutureExt;
use futures::future::join_all;
use workhive::ErrorKind::{Deadlock, Terminated};
use workhive::{Reply, Terminate, Worker};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_job_that_awaits_its_own_worker_fails_and_the_inner_job_never_runs() {
    let worker = log();
    assert_eq!(kind(unstuck(relay(&worker, &worker)).await.unwrap()), Deadlock);
    let eager = worker.execute_async(worker.clone(), async |_, me| me.execute(2, note).await);
    assert_eq!(kind(unstuck(eager).await.unwrap()), Deadlock);
    assert_eq!(state_of(&worker).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_call_back_to_the_caller_fails_and_names_the_cycle() {
    let (a, b) = (named("a"), named("b"));
    let outer = a.execute_async((a.clone(), b.clone()), async |_, (a, b)| relay(&b, &a).await);
    let error = unstuck(outer).await.unwrap().unwrap().unwrap_err();
    assert_eq!(error.kind(), Deadlock);
    let (a, b) = (format!("\"a\" ({})", a.id()), format!("\"b\" ({})", b.id()));
    assert_says(error, &format!("{b} waits for a job on {a}, which waits for a job on {b}"));
}

#[tokio::test(start_paused = true)]
async fn in_a_long_cycle_only_the_wait_that_closes_it_fails() {
    let ring: Vec<_> = (0..6).map(|_| log()).collect();
    let relays = join_all((0..6).map(|n| gated_relay(&ring[n], &ring[(n + 1) % 6]))).await;
    let mut replies = Vec::new();
    for (gate, reply) in relays {
        gate.open();
        settle().await;
        replies.push(reply);
    }
    let error = unstuck(replies.pop().unwrap()).await.unwrap().unwrap_err();
    ring.iter().for_each(|worker| assert_says(&error, &format!("({})", worker.id())));
    for reply in replies {
        assert_eq!(reply.await.unwrap().unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cycle_through_one_of_several_waits_fails_once_the_others_have_ended() {
    let (a, b, c) = (log(), log(), log());
    let (slow, (gate, mut back)) = (occupy(&b).await, gated_relay(&c, &a).await);
    let both = a.execute_async((b, c), async |_, (b, c)| {
        tokio::try_join!(b.execute(1, note), c.execute(2, note))
    });
    settle().await;
    gate.open();
    settle().await;
    assert!((&mut back).now_or_never().is_none());
    slow.open();
    assert_eq!(kind(unstuck(back).await.unwrap()), Deadlock);
    assert_eq!(both.await.unwrap().unwrap(), (1, 2));
}

#[tokio::test(start_paused = true)]
async fn waiting_for_room_in_one_s_own_mailbox_fails() {
    let worker = bounded(1);
    let reply = worker.execute_async(worker.clone(), async |_, me| {
        me.call(1, note).tell().await.unwrap();
        me.call(2, note).tell().await
    });
    let error = unstuck(reply).await.unwrap().unwrap_err();
    assert_eq!(error.kind(), Deadlock);
    assert_says(error, "waits for room in");
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn two_workers_that_wait_for_room_in_each_other_are_a_cycle() {
    let (a, b) = (bounded(1), bounded(1));
    let ((a_gate, a_to_b), (b_gate, b_to_a)) =
        (gated_relay(&a, &b).await, gated_relay(&b, &a).await);
    a.execute(0, note);
    b.execute(0, note);
    a_gate.open();
    settle().await;
    b_gate.open();
    assert_eq!(kind(unstuck(b_to_a).await.unwrap()), Deadlock);
    assert_eq!(a_to_b.await.unwrap().unwrap(), 1);
}

#[tokio::test]
async fn a_blocking_wait_counts_as_waiting() {
    let (thread, task) = (on_thread(), log());
    let own = thread.execute(thread.clone(), |_, me| me.call(1, note).wait());
    assert_eq!(kind(unstuck(own).await.unwrap()), Deadlock);

    let (gate, back) = gated_relay(&task, &thread).await;
    let out = thread.execute((task, gate), |_, (task, gate)| {
        let mut reply = task.execute(1, note);
        assert!((&mut reply).now_or_never().is_none());
        gate.open();
        reply.wait()
    });
    let results = unstuck(join_all([out, back])).await;
    let failures = results.into_iter().filter_map(|result| result.unwrap().err());
    assert_eq!(failures.map(|error| error.kind()).collect::<Vec<_>>(), [Deadlock]);
}

#[tokio::test]
async fn a_cycle_through_a_terminated_thread_that_is_still_in_its_job_is_found() {
    let (thread, task, (gate, latch)) = (on_thread(), log(), gate());
    // Both jobs are queued before the thread looks, so it takes them out of the mailbox together.
    let (busy, _) = block(&thread).await;
    let blocking = thread.execute((latch, task.clone()), |_, (latch, task)| {
        latch.pass_blocking();
        task.call(1, note).wait()
    });
    let behind = thread.execute(2, note);
    busy.open();
    let gate = gate.reached().await;
    thread.terminate(Terminate::Now);

    let waiter = task.execute_async((behind, gate), async |_, (mut behind, gate)| {
        assert!(futures::poll!(&mut behind).is_pending());
        gate.open();
        behind.await
    });
    let (blocking, waiter) =
        unstuck(async { (blocking.await.unwrap(), waiter.await.unwrap()) }).await;
    let outcome = (blocking.map_err(|error| error.kind()), kind(waiter));
    assert!(matches!(outcome, (Err(Deadlock), Terminated) | (Ok(1), Deadlock)), "{outcome:?}");
}

#[tokio::test(start_paused = true)]
async fn awaiting_a_call_that_comes_back_to_the_caller_fails() {
    let (a, b) = (log(), log());
    let reply = a
        .execute_async((a.clone(), b), async |_, (a, b)| b.call(1, note).resume_on(&a, note).await);
    assert_eq!(kind(unstuck(reply).await.unwrap()), Deadlock);
    assert_eq!(state_of(&a).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn holding_a_worker_for_a_job_on_itself_fails() {
    let worker = log();
    assert_eq!(kind(unstuck(worker.call(1, note).resume_on(&worker, note).hold()).await), Deadlock);
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn a_resumed_job_that_calls_the_held_worker_fails() {
    let (a, b) = (log(), log());
    let call = a.call(a.clone(), |_, a| a).resume_on_async(&b, async |_, a| a.call(1, note).await);
    assert_eq!(kind(unstuck(call.hold()).await.unwrap()), Deadlock);
}

#[tokio::test(start_paused = true)]
async fn a_hold_that_closes_a_cycle_fails_its_call() {
    let (a, b) = (log(), log());
    let gate = occupy(&a).await;
    let held = a.call(2, note).resume_on(&b, note).hold().start();
    let b_to_a = relay(&b, &a);
    settle().await;
    gate.open();
    assert_eq!(kind(unstuck(held).await), Deadlock);
    assert_eq!(b_to_a.await.unwrap().unwrap(), 1);
    assert_eq!(state_of(&b).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn two_paths_to_one_worker_are_no_cycle() {
    let (top, left, right, bottom) = (log(), log(), log(), log());
    let gate = occupy(&bottom).await;
    let both = top.execute_async((left, right, bottom), async |_, (left, right, bottom)| {
        join_all([relay(&left, &bottom), relay(&right, &bottom)]).await
    });
    settle().await;
    gate.open();
    for result in both.await.unwrap() {
        assert_eq!(result.unwrap().unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_tell_back_to_the_caller_is_no_cycle() {
    let (a, b) = (log(), log());
    let outer = a.execute_async((a.clone(), b), async |_, (a, b)| {
        b.call_async(a, async |_, a| a.call(1, note).tell().await).await
    });
    outer.await.unwrap().unwrap().unwrap();
    assert_eq!(state_of(&a).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_was_answered_but_not_yet_polled_is_no_part_of_a_cycle() {
    let (a, b) = (log(), log());
    let gate = occupy(&b).await;
    let a_to_b = relay(&a, &b);
    settle().await;
    // `b` answers `a` and calls it in one go, before `a` has run again.
    let b_to_a = relay(&b, &a);
    gate.open();
    assert_eq!(a_to_b.await.unwrap().unwrap(), 1);
    assert_eq!(b_to_a.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_was_given_up_is_no_part_of_a_cycle() {
    let (a, b) = (log(), log());
    let (gate, b_to_a) = gated_relay(&b, &a).await;
    a.execute_async((b, gate), async |_, (b, gate)| {
        tokio::time::timeout(SECOND, b.call(1, note)).await.unwrap_err();
        gate.open();
        tokio::time::sleep(SECOND).await;
    });
    assert_eq!(b_to_a.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_an_earlier_job_left_in_the_state_is_no_part_of_a_cycle() {
    let (a, b) = (Worker::spawn(None::<Reply<()>>), log());
    let (b_gate, latch) = gate();
    let b_to_a = b.execute_async((latch, a.clone()), async |_, (latch, a)| {
        latch.pass().await;
        a.call((), |kept, ()| kept.is_some()).await
    });
    a.execute_async(b.execute((), |_, ()| ()), async |kept, reply| {
        assert!(futures::poll!(kept.insert(reply)).is_pending());
    });
    let a_gate = occupy(&a).await;
    b_gate.open();
    settle().await;
    a_gate.open();
    assert!(b_to_a.await.unwrap().unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_a_call_has_left_behind_may_call_the_caller() {
    let (a, b, c) = (log(), log(), log());
    let gate = occupy(&c).await;
    let chain = a
        .execute_async((b.clone(), c), async |_, (b, c)| b.call(2, note).resume_on(&c, note).await);
    settle().await;
    let b_to_a = relay(&b, &a);
    settle().await;
    gate.open();
    assert_eq!(chain.await.unwrap().unwrap(), 2);
    assert_eq!(b_to_a.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_task_that_a_job_spawns_may_await_that_job_s_worker() {
    let worker = log();
    let task = worker.execute_async(worker.clone(), async |_, me| {
        let task = tokio::spawn(me.execute(1, note));
        settle().await;
        (task,)
    });
    assert_eq!(task.await.unwrap().0.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_wait_of_a_job_that_has_just_been_cancelled_closes_no_cycle() {
    let (a, b) = (log(), log());
    let outcome = a.execute_async((a.clone(), b), async |_, (a, b)| {
        let waiting_for_a = relay(&b, &a);
        tokio::time::sleep(SECOND).await;
        waiting_for_a.cancel();
        (b.call(2, note).await, waiting_for_a.await)
    });
    let (next, cancelled) = outcome.await.unwrap();
    assert_eq!((next.unwrap(), kind(cancelled)), (2, workhive::ErrorKind::Cancelled));
}

#[tokio::test]
async fn a_resumed_job_that_was_cancelled_too_late_is_still_waited_for() {
    let (a, b, thread) = (log(), log(), on_thread());
    let outcome = a.execute_async((a.clone(), b, thread), async |_, (a, b, thread)| {
        let (gate, latch) = gate();
        let reply = b
            .call((latch, a), |_, input| input)
            .resume_on(&thread, |_, (latch, a)| {
                latch.pass_blocking();
                a.call(1, note).wait()
            })
            .start();
        let gate = gate.reached().await;
        reply.cancel();
        gate.open();
        reply.await.and_then(|inner| inner)
    });
    assert_eq!(kind(outcome.await.unwrap()), Deadlock);
}
