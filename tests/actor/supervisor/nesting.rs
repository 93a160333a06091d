//! Supervisors under supervisors.

use tokio::time::{Instant, sleep};
use workhive::{ErrorKind, Hive, Strategy, Supervisor, Terminate};

use super::{STRATEGIES, supervisor};
use crate::common::{HOUR, MINUTE, assert_says, kind, settle, unstuck};
use crate::support::{Act, Journal, Subject, crash, end_of, ping};

/// A supervisor that escalates the first failure.
fn brittle(parent: &Supervisor) -> Supervisor {
    Supervisor::builder().name("inner").max_restarts(0, MINUTE).spawn_under(parent)
}

#[tokio::test(start_paused = true)]
async fn a_failure_within_the_limit_goes_no_higher() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::OneForAll));
    let inner = Supervisor::builder().spawn_under(&root);
    let [_uncle] = journal.children(&root, ["uncle"]).await;
    let [a] = journal.children(&inner, ["a"]).await;
    crash(&a);
    settle().await;
    assert_eq!(journal.take(), "a panic, a stop Panicked, a start");
}

#[tokio::test(start_paused = true)]
async fn an_escalation_restarts_the_whole_branch_with_its_handles_and_queued_jobs() {
    for strategy in STRATEGIES {
        let (journal, root) = (Journal::default(), supervisor(Strategy::OneForOne));
        let inner = Supervisor::builder().strategy(strategy).max_restarts(0, MINUTE);
        let inner = inner.spawn_under(&root);
        let [_uncle] = journal.children(&root, ["uncle"]).await;
        let [a, _b] = journal.children(&inner, ["a", "b"]).await;
        crash(&a);
        assert_eq!(a.call(1, Subject::see).await.unwrap(), [1]);
        settle().await;
        assert_eq!(journal.take(), "a panic, a stop Panicked, b stop Restarting, a start, b start");
        assert_eq!(inner.worker().info().restarts(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_escalated_branch_waits_out_its_parents_backoff() {
    let root = Supervisor::builder().backoff(HOUR, HOUR).spawn();
    let child = Journal::default().child(&brittle(&root), "a").await;
    let crashed_at = Instant::now();
    crash(&child);
    ping(&child).await.unwrap();
    assert_eq!(crashed_at.elapsed(), HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_branch_restarts_with_a_failed_sibling_of_its_supervisor() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::RestForOne));
    let [uncle] = journal.children(&root, ["uncle"]).await;
    let _branch = journal.children(&brittle(&root), ["a", "b"]).await;
    crash(&uncle);
    settle().await;
    let stops = "uncle panic, uncle stop Panicked, b stop Restarting, a stop Restarting";
    assert_eq!(journal.take(), format!("{stops}, uncle start, a start, b start"));
}

#[tokio::test(start_paused = true)]
async fn a_failure_that_nobody_can_mend_ends_the_tree_with_the_whole_chain_of_causes() {
    let root = Supervisor::builder().max_restarts(1, MINUTE).spawn();
    let middle = Supervisor::builder().name("middle").max_restarts(1, MINUTE).spawn_under(&root);
    let child = brittle(&middle).supervise::<Subject>(|| panic!("no parts"));

    assert_eq!(kind(unstuck(ping(&child)).await), ErrorKind::Terminated);
    let exit = root.stopped().await;
    ["\"middle\"", "\"inner\"", "no parts"].iter().for_each(|part| assert_says(&exit, part));
    settle().await;
    assert_eq!((child.info().restarts(), Hive::current().snapshot().len()), (3, 0));
}

#[tokio::test(start_paused = true)]
async fn a_tree_stops_depth_first_and_newest_first() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::OneForOne));
    let _first = journal.children(&root, ["first"]).await;
    let inner = brittle(&root);
    let _last = journal.children(&root, ["last"]).await;
    let _branch = journal.children(&inner, ["a", "b"]).await;
    root.terminate(Terminate::Drain).await;
    assert_eq!(journal.take().replace(" stop Drained", ""), "last, b, a, first");
    assert_eq!(Hive::current().snapshot().len(), 0);
}

#[tokio::test(start_paused = true)]
async fn terminating_an_inner_supervisor_ends_only_its_branch() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::OneForAll));
    let inner = brittle(&root);
    let [_uncle] = journal.children(&root, ["uncle"]).await;
    let [a] = journal.children(&inner, ["a"]).await;
    inner.terminate(Terminate::Drain);
    sleep(MINUTE).await;
    assert_eq!([end_of(&a).await, journal.take()], ["Drained", "a stop Drained"]);
}

#[tokio::test(start_paused = true)]
async fn draining_the_tree_runs_the_jobs_of_a_branch_that_is_down() {
    let root = Supervisor::builder().backoff(HOUR, HOUR).spawn();
    let child = Journal::default().child(&brittle(&root), "a").await;
    crash(&child);
    let queued = child.execute(1, Subject::see);
    settle().await;
    unstuck(root.terminate(Terminate::Drain)).await;
    assert_eq!(queued.await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn a_branch_with_a_stuck_start_hook_can_still_be_restarted() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::OneForAll));
    let [uncle] = journal.children(&root, ["uncle"]).await;
    journal.script("a start", Act::Hang);
    let inner = Supervisor::builder().strategy(Strategy::OneForAll).spawn_under(&root);
    let [a] = journal.children(&inner, ["a"]).await;
    crash(&uncle);
    unstuck(ping(&a)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_tree_without_handles_goes_with_its_last_leaf() {
    let leaf = Journal::default().child(&brittle(&supervisor(Strategy::OneForOne)), "a").await;
    assert_eq!(Hive::current().snapshot().len(), 3);
    drop(leaf);
    settle().await;
    assert_eq!(Hive::current().snapshot().len(), 0);
}
