//! Draining a supervisor while its children are restarting.

use futures::future::try_join_all;
use workhive::{Strategy, Supervisor, Terminate};

use super::{STRATEGIES, slow_to_restart, supervisor};
use crate::common::{MINUTE, occupy, settle, unstuck};
use crate::support::{Act, Journal, Subject, crash, ping};

#[tokio::test(start_paused = true)]
async fn a_drain_cuts_a_backoff_short_to_run_the_queued_jobs() {
    for strategy in STRATEGIES {
        let supervisor = slow_to_restart(strategy);
        let [a, b] = Journal::default().children(&supervisor, ["a", "b"]).await;
        crash(&a);
        settle().await;
        let queued = [a.execute(1, Subject::see), b.execute(2, Subject::see)];
        unstuck(supervisor.terminate(Terminate::Drain)).await;
        assert_eq!(try_join_all(queued).await.unwrap(), [[1], [2]]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_drain_restarts_an_older_sibling_for_the_jobs_that_call_it() {
    for strategy in STRATEGIES {
        let supervisor = slow_to_restart(strategy);
        let [db, menu] = Journal::default().children(&supervisor, ["db", "menu"]).await;
        crash(&db);
        settle().await;
        let (stopped, job) = (
            supervisor.terminate(Terminate::Drain),
            menu.execute_async(db, async |_, db| ping(&db).await),
        );
        unstuck(stopped).await;
        job.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_drain_starts_coupled_children_oldest_first() {
    for strategy in [Strategy::OneForAll, Strategy::RestForOne] {
        let (journal, supervisor) = (Journal::default(), slow_to_restart(strategy));
        let [db, menu] = journal.children(&supervisor, ["db", "menu"]).await;
        crash(&db);
        settle().await;
        journal.take();
        let (connecting, queued) = (journal.gate("db start"), menu.execute(1, Subject::see));
        journal.script("menu start", Act::Call(db.into()));

        let stopped = supervisor.terminate(Terminate::Drain);
        settle().await;
        assert_eq!(journal.take(), "db start");
        connecting.open();
        unstuck(stopped).await;
        assert_eq!(journal.take(), "menu start, call Ok(()), menu stop Drained, db stop Drained");
        assert_eq!(queued.await.unwrap(), [1]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_drain_restarts_no_child_that_nobody_can_need() {
    let (journal, supervisor) = (Journal::default(), slow_to_restart(Strategy::OneForAll));
    let [a, _b] = journal.children(&supervisor, ["a", "b"]).await;
    crash(&a);
    settle().await;
    journal.take();
    unstuck(supervisor.terminate(Terminate::Drain)).await;
    assert_eq!(journal.take(), "");
}

#[tokio::test(start_paused = true)]
async fn a_drain_gets_past_an_older_branch_whose_start_is_stuck() {
    let (journal, root) = (Journal::default(), supervisor(Strategy::RestForOne));
    journal.script("a start", Act::Hang);
    let inner = Supervisor::builder().strategy(Strategy::RestForOne).spawn_under(&root);
    let _stuck = journal.child(&inner, "a").await;
    let queued = journal.child(&root, "b").await.execute(1, Subject::see);
    unstuck(root.terminate(Terminate::Drain)).await;
    assert_eq!(queued.await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn a_drain_in_the_middle_of_an_escalation_runs_the_branchs_jobs() {
    for drained in 0..2 {
        let root = supervisor(Strategy::OneForOne);
        let inner = Supervisor::builder().max_restarts(0, MINUTE).spawn_under(&root);
        let [a, b] = Journal::default().children(&inner, ["a", "b"]).await;
        let busy = occupy(&b).await;
        crash(&a);
        let queued = [a.execute(1, Subject::see), b.execute(2, Subject::see)];
        settle().await;

        let stopped = [root, inner][drained].terminate(Terminate::Drain);
        settle().await;
        busy.open();
        unstuck(stopped).await;
        assert_eq!(try_join_all(queued).await.unwrap(), [[1], [2]]);
    }
}
