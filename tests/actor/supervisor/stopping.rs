//! Stopping a supervisor, by itself or with its hive or runtime.

use tokio::time::Instant;
use workhive::{Actor, ChildSpec, ErrorKind, Hive, OnTask, OnThread, Strategy, Terminate, Worker};

use super::{STRATEGIES, slow_to_restart, supervisor};
use crate::common::{MINUTE, SECOND, begin, block, kind, occupy, runtime, settle, unstuck};
use crate::support::{Act, Journal, Subject, ThreadSubject, crash, end_of, how, ping};

#[tokio::test(start_paused = true)]
async fn children_drain_one_by_one_newest_first_and_then_their_supervisor() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [a, _b, c] = journal.children(&supervisor, ["a", "b", "c"]).await;
    let (busy, stopping) = (occupy(&c).await, journal.gate("a stop"));
    c.execute("queued", Subject::note);
    let stopped = tokio::spawn(supervisor.terminate(Terminate::Drain));
    settle().await;
    a.call("still serves", Subject::note).await.unwrap();

    busy.open();
    settle().await;
    let story = "a still serves, c queued, c stop Drained, b stop Drained, a stop Drained";
    assert_eq!((journal.take().as_str(), stopped.is_finished()), (story, false));
    stopping.open();
    assert_eq!(how(&stopped.await.unwrap()), "Drained");
}

#[tokio::test(start_paused = true)]
async fn terminating_now_fails_the_childrens_jobs_but_runs_their_stop_hooks() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [a, _b] = journal.children(&supervisor, ["a", "b"]).await;
    let ((_busy, running), queued) = (begin(&a).await, a.execute(1, Subject::see));
    assert_eq!(how(&supervisor.terminate(Terminate::Now).await), "Terminated");
    assert_eq!(journal.take(), "b stop Terminated, a stop Terminated");
    assert_eq!(
        [kind(running.await), kind(queued.await)],
        [ErrorKind::Aborted, ErrorKind::Terminated]
    );
}

#[tokio::test(start_paused = true)]
async fn terminating_now_during_a_coupled_start_waits_for_the_stop_hooks_of_those_that_run() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::RestForOne));
    journal.script("c start", Act::Hang);
    let stopping = journal.gate("b stop");
    let _children = ["a", "b", "c"].map(|it| supervisor.supervise::<Subject>(journal.factory(it)));
    settle().await;
    assert_eq!(journal.take(), "a start, b start, c start");

    let stopped = tokio::spawn(supervisor.terminate(Terminate::Now));
    settle().await;
    assert_eq!((journal.take().as_str(), stopped.is_finished()), ("b stop Terminated", false));
    stopping.open();
    assert_eq!([how(&stopped.await.unwrap()), journal.take()], ["Terminated", "a stop Terminated"]);
}

#[tokio::test(start_paused = true)]
async fn terminating_now_overrides_a_drain_that_is_stuck() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [a, b] = journal.children(&supervisor, ["a", "b"]).await;
    let _stuck = occupy(&b).await;
    supervisor.terminate(Terminate::Drain);
    settle().await;

    let before = Instant::now();
    supervisor.terminate(Terminate::Now).await;
    assert_eq!([end_of(&a).await, end_of(&b).await], ["Terminated"; 2]);
    assert_eq!(Instant::now(), before);
}

#[tokio::test(start_paused = true)]
async fn a_stop_hook_can_call_an_older_sibling() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [a, _b] = journal.children(&supervisor, ["a", "b"]).await;
    journal.script("b stop", Act::Call(a.into()));
    supervisor.terminate(Terminate::Drain).await;
    assert_eq!(journal.take(), "b stop Drained, call Ok(()), a stop Drained");
}

#[tokio::test(start_paused = true)]
async fn a_child_that_calls_the_supervisor_which_is_stopping_it_fails_promptly() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let _child = journal.children(&supervisor, ["a"]).await;
    journal.script("a stop", Act::Call(supervisor.worker().clone()));
    let before = Instant::now();
    supervisor.terminate(Terminate::Drain).await;
    assert_eq!(journal.take(), "a stop Drained, call Err(Terminated)");
    assert_eq!(Instant::now(), before);
}

#[tokio::test(start_paused = true)]
async fn a_child_that_calls_a_parent_whose_job_waits_for_it_to_stop_fails_promptly() {
    let journal = Journal::default();
    let (parent, child) = (journal.subject("parent").spawn(), journal.subject("child").spawn());
    journal.script("child stop", Act::Call(parent.clone().into()));
    let stop = parent.call_async(child, async |_, child| child.terminate(Terminate::Drain).await);
    assert_eq!(how(&unstuck(stop).await.unwrap()), "Drained");
    assert!(journal.take().ends_with("child stop Drained, call Err(Deadlock)"));
}

#[tokio::test(start_paused = true)]
async fn a_child_that_overstays_its_timeout_is_cut_off_and_the_next_is_stopped() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [a, b] = journal.children(&supervisor, ["a", "b"]).await;
    let spec = ChildSpec::permanent().stop_timeout(SECOND);
    let c = journal.child_as::<OnTask>(&supervisor, "c", spec).await;
    journal.script("b stop", Act::Hang);
    let ((_stuck, running), before) = (begin(&c).await, Instant::now());

    supervisor.terminate(Terminate::Drain).await;
    assert_eq!((before.elapsed(), kind(running.await)), (11 * SECOND, ErrorKind::Aborted));
    let ends = [end_of(&a).await, end_of(&b).await, end_of(&c).await];
    assert_eq!(ends, ["Drained", "Terminated", "Terminated"]);
}

#[tokio::test]
async fn a_supervisor_stops_without_a_thread_child_that_is_blocked() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let spec = ChildSpec::permanent().stop_timeout(SECOND / 1000);
    let child = journal.child_as::<OnThread>(&supervisor, "a", spec).await;
    let (blocked, running) = block(&child).await;
    let queued = child.execute(1, Subject::see);

    unstuck(supervisor.terminate(Terminate::Drain)).await;
    assert_eq!(kind(queued.await), ErrorKind::Terminated);
    blocked.open();
    running.await.unwrap();
    assert_eq!(end_of(&child).await, "Terminated");
}

#[tokio::test(start_paused = true)]
async fn a_child_that_fails_while_it_is_being_stopped_is_not_restarted() {
    let supervisor = supervisor(Strategy::OneForOne);
    let child = Journal::default().child(&supervisor, "a").await;
    let (busy, _, queued) = (occupy(&child).await, crash(&child), child.execute(1, Subject::see));
    supervisor.terminate(Terminate::Drain);
    settle().await;
    busy.open();
    assert_eq!(kind(queued.await), ErrorKind::Terminated);
    assert_eq!([end_of(&child).await, end_of(supervisor.worker()).await], ["Panicked", "Drained"]);
}

#[tokio::test(start_paused = true)]
async fn a_child_of_a_stopped_supervisor_never_starts() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    supervisor.terminate(Terminate::Drain).await;
    let child = journal.child(&supervisor, "a").await;
    assert_eq!([end_of(&child).await, journal.take()], ["Terminated", ""]);
}

#[tokio::test(start_paused = true)]
async fn the_hive_leaves_the_order_of_children_to_their_supervisor() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let [_a, b] = journal.children(&supervisor, ["a", "b"]).await;
    let c = journal.child_as::<OnThread>(&supervisor, "c", ChildSpec::permanent()).await;
    journal.script("c stop", Act::Call(b.into()));
    ping(&c).await.unwrap();
    journal.take();
    assert_eq!(Hive::current().shutdown(MINUTE).await.cut_off().len(), 0);
    assert_eq!(journal.take(), "c stop Drained, call Ok(()), b stop Drained, a stop Drained");
}

#[tokio::test(start_paused = true)]
async fn a_child_that_panics_during_the_hives_shutdown_restarts_for_its_queued_jobs() {
    for strategy in STRATEGIES {
        let child = Journal::default().child(&slow_to_restart(strategy), "a").await;
        let (_, queued) = (crash(&child), child.execute(1, Subject::see));
        assert_eq!(Hive::current().shutdown(MINUTE).await.cut_off().len(), 0);
        assert_eq!(queued.await.unwrap(), [1]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_child_that_cannot_start_does_not_hold_up_the_hives_shutdown() {
    for strategy in STRATEGIES {
        let child = slow_to_restart(strategy).supervise::<Subject>(|| panic!("no parts"));
        let queued = child.execute(1, Subject::see);
        settle().await;
        let before = Instant::now();
        assert_eq!(Hive::current().shutdown(MINUTE).await.cut_off().len(), 0);
        assert_eq!((Instant::now(), child.info().restarts()), (before, 1));
        assert_eq!(kind(queued.await), ErrorKind::Terminated);
    }
}

#[tokio::test(start_paused = true)]
async fn the_hive_cuts_off_a_stuck_child_at_its_own_deadline() {
    let journal = Journal::default();
    let [a, b] = journal.children(&supervisor(Strategy::OneForAll), ["a", "b"]).await;
    let _stuck = occupy(&b).await;
    let report = Hive::current().shutdown(SECOND).await;
    assert_eq!(Vec::from_iter(report.cut_off().iter().map(|info| info.name())), ["b"]);
    assert_eq!([end_of(&a).await, end_of(&b).await], ["Drained", "Terminated"]);
}

#[tokio::test(start_paused = true)]
async fn children_not_yet_stopped_at_the_hives_deadline_still_run_their_stop_hooks() {
    let (journal, store) = (Journal::default(), Worker::builder().stop_last().spawn(()));
    let _children = journal.children(&supervisor(Strategy::OneForOne), ["a", "b"]).await;
    journal.script("a stop", Act::Call(store.into()));
    journal.script("b stop", Act::Hang);
    let report = Hive::current().shutdown(SECOND).await;
    assert_eq!(journal.take(), "b stop Drained, a stop Drained, call Ok(())");
    assert_eq!(Vec::from_iter(report.cut_off().iter().map(|info| info.name())), ["b"]);
}

#[tokio::test(start_paused = true)]
async fn every_child_whose_stop_hook_the_hive_cuts_off_is_reported() {
    let journal = Journal::default();
    let _children = journal.children(&supervisor(Strategy::OneForOne), ["a", "b"]).await;
    ["a stop", "b stop"].iter().for_each(|hook| journal.script(hook, Act::Hang));
    let report = Hive::current().shutdown(SECOND).await;
    let names = Vec::from_iter(report.cut_off().iter().map(|info| info.name()));
    assert_eq!(names, ["b", "supervisor", "a"]);
}

#[tokio::test(start_paused = true)]
async fn a_child_can_call_a_worker_newer_than_its_supervisor_as_it_stops_if_that_stops_last() {
    for (db, call) in
        [(Worker::builder(), "Err(Terminated)"), (Worker::builder().stop_last(), "Ok(())")]
    {
        let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
        journal.script("a stop", Act::Call(db.spawn(()).into()));
        let _child = journal.children(&supervisor, ["a"]).await;
        Hive::current().shutdown(MINUTE).await;
        assert_eq!(journal.take(), format!("a stop Drained, call {call}"));
    }
}

#[test]
fn children_in_backoff_end_with_their_runtime() {
    let (journal, runtime) = (Journal::default(), runtime());
    let (task, thread) = runtime.block_on(async {
        let supervisor = slow_to_restart(Strategy::OneForOne);
        let task = supervisor.supervise::<Subject>(journal.factory("a"));
        let thread = supervisor.supervise::<ThreadSubject>(journal.factory("b"));
        crash(&task).await.unwrap_err();
        crash(&thread).await.unwrap_err();
        (task, thread)
    });
    let queued = [task.execute(1, Subject::see), thread.execute(1, Subject::see)];
    drop(runtime);
    assert_eq!(queued.map(|reply| kind(reply.wait())), [ErrorKind::Terminated; 2]);
}
