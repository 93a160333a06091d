//! `hold`: the first worker takes no job until the resumed one has ended.

use workhive::{ErrorKind, Exit, Reply, Terminate};

use crate::support::*;

/// Two workers, the first held for a job that is queued behind the gate on the second.
struct Held {
    first: Log,
    second: Log,
    gate: Gate,
    reply: Reply<u32>,
}

async fn held(resume: fn(&mut Vec<u32>, u32) -> u32) -> Held {
    let (first, second) = (log(), log());
    let gate = occupy(&second).await;
    let reply = first.call(1, note).resume_on(&second, resume).hold().start();
    first.call(2, note).try_tell().unwrap();
    settle().await;
    assert_eq!((first.info().jobs_done(), first.info().queued()), (1, 1));
    Held { first, second, gate, reply }
}

#[tokio::test(start_paused = true)]
async fn the_first_worker_goes_on_when_the_resumed_job_has_ended() {
    let Held { first, second, gate, reply } = held(note).await;
    assert_eq!(first.info().waits_for(), [second.id()]);
    gate.open();
    assert_eq!(reply.await.unwrap(), 1);
    assert_eq!(unstuck(state_of(&first)).await, [1, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_panic_of_the_resumed_job_lets_go() {
    let Held { first, gate, reply, .. } = held(explode).await;
    gate.open();
    assert_eq!(kind(reply.await), ErrorKind::Panicked);
    assert_eq!(unstuck(state_of(&first)).await, [1, 2]);
}

#[tokio::test(start_paused = true)]
async fn the_end_of_the_second_worker_lets_go() {
    let Held { first, second, gate: _gate, reply } = held(note).await;
    second.terminate(Terminate::Now);
    assert_eq!(kind(reply.await), ErrorKind::Terminated);
    assert_eq!(unstuck(state_of(&first)).await, [1, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_call_lets_go_when_it_is_dequeued() {
    let Held { first, second, gate, reply } = held(note).await;
    reply.cancel();
    gate.open();
    assert_eq!(unstuck(state_of(&first)).await, [1, 2]);
    assert_eq!(state_of(&second).await, NOTHING);
}

#[tokio::test(start_paused = true)]
async fn a_held_worker_can_be_stopped_and_the_resumed_job_still_runs() {
    let Held { first, gate, reply, .. } = held(note).await;
    assert!(matches!(unstuck(first.terminate(Terminate::Now)).await, Exit::Terminated));
    gate.open();
    assert_eq!(reply.await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_hold_lasts_across_the_awaits_of_an_async_job() {
    let (first, second, (gate, latch)) = (log(), log(), gate());
    let call = first.call_async(latch, async |_, latch| latch);
    call.resume_on_async(&second, async |_, latch| latch.pass().await).hold().try_tell().unwrap();
    first.execute(1, note);
    let gate = gate.reached().await;
    settle().await;
    assert_eq!(first.info().queued(), 1);
    gate.open();
    assert_eq!(unstuck(state_of(&first)).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn a_hold_covers_only_the_hop_that_it_follows() {
    let (first, second, third) = (log(), log(), log());
    let _gate = occupy(&third).await;
    first.call(1, note).resume_on(&second, note).hold().resume_on(&third, note).start();
    assert_eq!(unstuck(state_of(&first)).await, [1]);
    assert_eq!(unstuck(state_of(&second)).await, [1]);
}
