//! Which other children restart with one that has failed, and in what order.

use tokio::time::{Instant, sleep};
use workhive::{ChildSpec, ErrorKind, OnTask, OnThread, Strategy, Supervisor, Terminate};

use super::supervisor;
use crate::common::{HOUR, MINUTE, SECOND, begin, block, kind, settle, unstuck};
use crate::support::{Act, Journal, Subject, crash, end_of, ping};

/// What happens when the second of three children panics.
async fn story_under(strategy: Strategy) -> String {
    let journal = Journal::default();
    let [_a, b, _c] = journal.children(&supervisor(strategy), ["a", "b", "c"]).await;
    crash(&b);
    settle().await;
    journal.take().replace("b panic, b stop Panicked, ", "")
}

#[tokio::test(start_paused = true)]
async fn one_for_one_restarts_no_other() {
    assert_eq!(story_under(Strategy::OneForOne).await, "b start");
}

#[tokio::test(start_paused = true)]
async fn one_for_all_stops_the_others_newest_first_and_starts_all_oldest_first() {
    let story = story_under(Strategy::OneForAll).await;
    assert_eq!(story, "c stop Restarting, a stop Restarting, a start, b start, c start");
}

#[tokio::test(start_paused = true)]
async fn rest_for_one_restarts_the_later_children() {
    assert_eq!(story_under(Strategy::RestForOne).await, "c stop Restarting, b start, c start");
}

#[tokio::test(start_paused = true)]
async fn only_coupled_children_wait_for_the_start_hook_of_the_one_before() {
    let expected = [
        (Strategy::OneForOne, "a start, b start"),
        (Strategy::OneForAll, "a start"),
        (Strategy::RestForOne, "a start"),
    ];
    for (strategy, started) in expected {
        let (journal, supervisor) = (Journal::default(), supervisor(strategy));
        let starting = journal.gate("a start");
        let (_a, b) =
            (journal.child(&supervisor, "a").await, journal.child(&supervisor, "b").await);
        assert_eq!(journal.take(), started);
        starting.open();
        unstuck(ping(&b)).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn later_children_wait_while_an_earlier_one_keeps_failing_to_start() {
    let journal = Journal::default();
    let [a, b] = journal.children(&supervisor(Strategy::RestForOne), ["a", "b"]).await;
    journal.script("a start", Act::Fail);
    crash(&a);
    settle().await;
    let story = "a panic, a stop Panicked, b stop Restarting, a start, a start, b start";
    assert_eq!((journal.take().as_str(), b.info().restarts()), (story, 1));
}

#[tokio::test(start_paused = true)]
async fn later_children_start_when_the_one_they_wait_for_is_terminated() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::RestForOne));
    journal.script("a start", Act::Hang);
    let [a, b] = journal.children(&supervisor, ["a", "b"]).await;
    a.terminate(Terminate::Now);
    unstuck(ping(&b)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_start_hook_may_call_an_earlier_sibling_but_not_a_later_one() {
    let journal = Journal::default();
    let [a, b] = journal.children(&supervisor(Strategy::OneForAll), ["a", "b"]).await;
    crash(&a);
    journal.script("a start", Act::Call(b.clone().into()));
    journal.script("b start", Act::Call(a.clone().into()));
    settle().await;
    let story = journal.take();
    assert!(story.ends_with("a start, call Err(Deadlock), b start, call Ok(())"), "{story}");
}

#[tokio::test(start_paused = true)]
async fn a_sibling_finishes_its_running_job_and_keeps_its_queued_ones() {
    let journal = Journal::default();
    let [a, b] = journal.children(&supervisor(Strategy::OneForAll), ["a", "b"]).await;
    b.execute(1, Subject::see);
    let (busy, running) = begin(&b).await;
    let queued = b.execute(2, Subject::see);
    crash(&a);
    sleep(SECOND).await;
    busy.open();
    running.await.unwrap();
    assert_eq!(queued.await.unwrap(), [2]);
}

#[tokio::test(start_paused = true)]
async fn a_stuck_sibling_has_its_job_and_then_its_stop_hook_cut_off() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForAll));
    let a = journal.child(&supervisor, "a").await;
    let spec = ChildSpec::permanent().stop_timeout(SECOND);
    let b = journal.child_as::<OnTask>(&supervisor, "b", spec).await;
    journal.script("b stop", Act::Hang);
    let (_stuck, running) = begin(&b).await;
    let crashed_at = Instant::now();
    crash(&a);

    assert_eq!((kind(running.await), crashed_at.elapsed()), (ErrorKind::Aborted, SECOND));
    ping(&b).await.unwrap();
    assert_eq!(crashed_at.elapsed(), 2 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_blocked_thread_sibling_restarts_when_its_job_returns() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForAll));
    let a = journal.child(&supervisor, "a").await;
    let b = journal.child_as::<OnThread>(&supervisor, "b", ChildSpec::permanent()).await;
    let (blocked, running) = block(&b).await;
    crash(&a).await.unwrap_err();
    while supervisor.worker().info().waits_for() != [b.id()] {
        tokio::task::yield_now().await;
    }
    blocked.open();
    running.await.unwrap();
    ping(&b).await.unwrap();
    assert_eq!((a.info().restarts(), b.info().restarts()), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_sibling_that_awaits_the_failed_child_fails_promptly_and_holds_nothing_up() {
    let journal = Journal::default();
    let [a, b] = journal.children(&supervisor(Strategy::OneForAll), ["a", "b"]).await;
    let before = Instant::now();
    let call = b.execute_async(a.clone(), async |_, a| {
        crash(&a);
        ping(&a).await
    });
    assert_eq!(kind(call.await.unwrap()), ErrorKind::Deadlock);
    ping(&b).await.unwrap();
    assert_eq!((Instant::now(), b.info().restarts()), (before, 1));
}

#[tokio::test(start_paused = true)]
async fn a_transient_sibling_restarts_and_a_temporary_one_stops() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForAll));
    let a = journal.child(&supervisor, "a").await;
    let transient = journal.child_as::<OnTask>(&supervisor, "b", ChildSpec::transient()).await;
    let temporary = journal.child_as::<OnTask>(&supervisor, "c", ChildSpec::temporary()).await;
    crash(&a);
    assert_eq!(end_of(&temporary).await, "Drained");
    settle().await;
    assert_eq!(transient.info().restarts(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_temporary_childs_failure_restarts_no_other() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForAll));
    let temporary = journal.child_as::<OnTask>(&supervisor, "a", ChildSpec::temporary()).await;
    let [_b] = journal.children(&supervisor, ["b"]).await;
    crash(&temporary);
    settle().await;
    assert_eq!(journal.take(), "a panic, a stop Panicked");
}

#[tokio::test(start_paused = true)]
async fn children_that_fail_together_cost_one_restart() {
    let settings = Supervisor::builder().strategy(Strategy::OneForAll).max_restarts(1, MINUTE);
    let children = Journal::default().children(&settings.spawn(), ["a", "b", "c"]).await;
    children.iter().for_each(|child| drop(crash(child)));
    for child in &children {
        ping(child).await.unwrap();
        assert_eq!(child.info().restarts(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_earlier_child_does_not_sit_out_the_backoff_of_a_later_one() {
    let settings = Supervisor::builder().strategy(Strategy::RestForOne).backoff(SECOND, HOUR);
    let journal = Journal::default();
    let [a, b] = journal.children(&settings.spawn(), ["a", "b"]).await;
    (0..8).for_each(|_| journal.script("b start", Act::Fail));
    crash(&b);
    sleep(5 * MINUTE).await;

    let crashed_at = Instant::now();
    crash(&a);
    ping(&a).await.unwrap();
    assert_eq!(crashed_at.elapsed(), SECOND);
}

#[tokio::test(start_paused = true)]
async fn an_earlier_child_restarts_although_a_later_start_hook_is_stuck() {
    let journal = Journal::default();
    journal.script("b start", Act::Hang);
    let [a, b] = journal.children(&supervisor(Strategy::RestForOne), ["a", "b"]).await;
    crash(&a);
    unstuck(ping(&a)).await.unwrap();
    unstuck(ping(&b)).await.unwrap();
}
