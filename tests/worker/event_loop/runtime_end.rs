//! No reply hangs and nothing leaks when a runtime shuts down under its workers.

use futures::FutureExt;
use workhive::{ErrorKind, Exit, Hive, Worker, dispatch};

use crate::support::*;

#[test]
fn a_running_job_is_aborted_and_a_queued_one_terminated() {
    for spawn in [log, on_thread] {
        let runtime = runtime();
        let (worker, (_gate, running)) = runtime.block_on(async {
            let worker = spawn();
            (worker.clone(), begin(&worker).await)
        });
        let queued = worker.execute(1, note);
        drop(runtime);
        assert_eq!(kind(running.wait()), ErrorKind::Aborted);
        assert_eq!(kind(queued.wait()), ErrorKind::Terminated);
        assert!(matches!(worker.stopped().wait(), Exit::RuntimeShutDown));
        assert_says(worker.call(2, note).wait().unwrap_err(), "its runtime shut down");
    }
}

#[test]
fn a_worker_that_never_ran_drops_its_state_and_fails_its_jobs() {
    let (runtime, drops) = (runtime(), Drops::default());
    let entered = runtime.enter();
    let reply = Worker::spawn(drops.token()).execute(drops.token(), |_, _| ());
    drop(entered);
    drop(runtime);
    assert_eq!(drops.count(), 2);
    assert_eq!(kind(reply.wait()), ErrorKind::Terminated);
}

#[test]
fn a_sender_on_the_waitlist_is_rejected() {
    let runtime = runtime();
    let (worker, _gate) = runtime.block_on(full());
    let mut waiting = worker.call(1, note).tell();
    assert!((&mut waiting).now_or_never().is_none());
    drop(runtime);
    assert_eq!(kind(waiting.wait()), ErrorKind::Terminated);
}

#[test]
fn what_is_started_on_a_runtime_that_is_gone_fails() {
    let gone = runtime().handle().clone();
    let _entered = gone.enter();
    for worker in [log(), on_thread()] {
        assert_eq!(kind(worker.call(1, note).timeout(SECOND).wait()), ErrorKind::Terminated);
        assert!(matches!(worker.stopped().wait(), Exit::RuntimeShutDown));
    }
    assert_eq!(kind(dispatch::on_background((), |()| ()).wait()), ErrorKind::Terminated);
}

#[test]
fn a_slot_kept_for_a_worker_of_another_runtime_is_given_back() {
    let (doomed, lasting) = (runtime(), runtime());
    let (first, second) = (doomed.block_on(async { log() }), lasting.block_on(async { log() }));
    let (reply, stopped) = (first.execute_and_resume(1, note, &second, note), second.stopped());
    drop((second, doomed));
    assert_eq!(kind(reply.wait()), ErrorKind::Terminated);
    assert!(matches!(lasting.block_on(unstuck(stopped)), Exit::Drained));
}

#[test]
fn the_hive_is_freed_with_its_runtime() {
    let runtime = runtime();
    let mut events = runtime.block_on(async {
        let worker = Worker::spawn(None);
        // The worker holds a handle to itself, which keeps it alive until the runtime ends.
        let me = workhive::AnyWorker::from(worker.clone());
        worker.execute(me, |kept, me| *kept = Some(me)).await.unwrap();
        Hive::current().events()
    });
    drop(runtime);
    assert!(events.try_recv().is_some(), "the worker's end is announced");
    assert!(matches!(events.recv().now_or_never(), Some(None)), "the stream ends with the hive");
}

#[test]
fn a_deadline_outlives_the_runtime_that_first_polled_it() {
    let (undriven, brief) = (runtime(), runtime());
    let worker = undriven.block_on(async { log() });
    let mut reply = worker.call(1, note).timeout(60 * SECOND).start();
    assert!(brief.block_on(async { futures::poll!(&mut reply) }).is_pending());
    drop(brief);
    assert_eq!(undriven.block_on(reply).unwrap(), 1);
}

#[test]
fn a_job_that_outlives_its_runtime_can_still_wait_with_a_deadline() {
    let (undriven, doomed, (gate, latch)) = (runtime(), runtime(), gate());
    let other = undriven.block_on(async { log() });
    let thread = doomed.block_on(async { on_thread() });
    let reply = thread.execute((latch, other), |_, (latch, other)| {
        latch.pass_blocking();
        other.call(1, note).timeout(SECOND / 20).wait()
    });
    let gate = doomed.block_on(gate.reached());
    drop(doomed);
    gate.open();
    assert_eq!(kind(reply.wait().unwrap()), ErrorKind::Timeout);
}
