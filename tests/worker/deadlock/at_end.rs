//! Cycles in which a job waits for another worker's end.

use workhive::{ErrorKind, Exit, Reply, Terminate};

use crate::support::*;

/// Starts a job on `parent` that waits at the gate, then drains `child` and waits for its end.
async fn gated_stop(parent: &Log, child: &Log) -> (Gate, Reply<Exit>) {
    let (gate, latch) = gate();
    let reply = parent.execute_async((latch, child.clone()), async |_, (latch, child)| {
        latch.pass().await;
        child.terminate(Terminate::Drain).await
    });
    (gate.reached().await, reply)
}

/// Opens the two gates one after the other, and waits after each until every task is idle.
async fn open_in_order(mut gates: [Gate; 2], reversed: bool) {
    gates.rotate_left(reversed.into());
    for gate in gates {
        gate.open();
        settle().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_job_that_awaits_its_own_worker_s_end_is_told_so() {
    let worker = log();
    let (_, reply) = gated_stop(&worker, &worker).await;
    assert!(matches!(unstuck(reply).await.unwrap(), Exit::Deadlock(_)));
    assert!(matches!(worker.stopped().await, Exit::Drained));
}

#[tokio::test(start_paused = true)]
async fn a_child_s_call_to_the_parent_that_awaits_its_end_fails_whichever_waits_first() {
    for child_first in [false, true] {
        let (parent, child) = (log(), log());
        let (parent_gate, stop) = gated_stop(&parent, &child).await;
        let (child_gate, call) = gated_relay(&child, &parent).await;
        open_in_order([parent_gate, child_gate], child_first).await;
        let error = unstuck(call).await.unwrap().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Deadlock);
        assert_says(error, "waits for the end of");
        assert!(matches!(stop.await.unwrap(), Exit::Drained));
    }
}

#[tokio::test(start_paused = true)]
async fn of_two_workers_that_await_each_other_s_end_the_later_is_told() {
    let (a, b) = (log(), log());
    let ((a_gate, by_a), (b_gate, by_b)) = (gated_stop(&a, &b).await, gated_stop(&b, &a).await);
    open_in_order([a_gate, b_gate], false).await;
    assert!(matches!(unstuck(by_b).await.unwrap(), Exit::Deadlock(_)));
    assert!(matches!(by_a.await.unwrap(), Exit::Drained));
}

#[tokio::test(start_paused = true)]
async fn awaiting_the_end_of_a_worker_that_expects_one_s_own_output_is_a_cycle() {
    let (upstream, sink) = (named("upstream"), log());
    let (gate, stop) = gated_stop(&upstream, &sink).await;
    let forwarded = upstream.execute_and_resume(1, note, &sink, note);
    gate.open();
    assert_says(unstuck(stop).await.unwrap(), "which waits for an output of \"upstream\"");
    assert_eq!(forwarded.await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_cycle_through_an_expected_output_is_found_whichever_waits_first() {
    for upstream_first in [false, true] {
        let (parent, upstream, sink) = (log(), log(), log());
        let (parent_gate, stop) = gated_stop(&parent, &sink).await;
        let (upstream_gate, call) = gated_relay(&upstream, &parent).await;
        let forwarded = upstream.execute_and_resume(2, note, &sink, note);
        open_in_order([parent_gate, upstream_gate], upstream_first).await;
        assert_eq!(kind(unstuck(call).await.unwrap()), ErrorKind::Deadlock);
        assert!(matches!(stop.await.unwrap(), Exit::Drained));
        assert_eq!(forwarded.await.unwrap(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn an_upstream_worker_that_is_only_slow_is_no_cycle() {
    let (parent, upstream, sink) = (log(), log(), log());
    let (parent_gate, stop) = gated_stop(&parent, &sink).await;
    let upstream_gate = occupy(&upstream).await;
    upstream.execute_and_resume(1, note, &sink, note);
    open_in_order([parent_gate, upstream_gate], false).await;
    assert!(matches!(unstuck(stop).await.unwrap(), Exit::Drained));
}
