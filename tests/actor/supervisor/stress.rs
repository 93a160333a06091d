//! Failures, new children and stops that race on many threads.

use std::time::Duration;

use futures::future::try_join_all;
use workhive::{Hive, Supervisor, Terminate, Worker};

use super::STRATEGIES;
use crate::common::{SECOND, unstuck};
use crate::support::{Journal, Subject, ThreadSubject, crash, end_of, ping};

/// Sends numbers with panics between them, and checks that each ran, in order.
async fn work_and_crash<H: 'static>(child: Worker<Subject<H>>) {
    let mut replies = Vec::new();
    for n in 0..150 {
        replies.push(child.execute(n, Subject::see));
        if n % 10 == 0 {
            crash(&child);
            tokio::task::yield_now().await;
        }
    }
    for (n, seen) in (0..).zip(try_join_all(replies).await.unwrap()) {
        assert_eq!(seen, Vec::from_iter(seen[0]..=n));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn children_that_keep_failing_side_by_side_lose_no_job_under_any_pair_of_strategies() {
    let pairs = STRATEGIES.into_iter().flat_map(|outer| STRATEGIES.map(|inner| (outer, inner)));
    for (outer, inner) in pairs {
        let journal = Journal::default();
        let root = Supervisor::builder().strategy(outer).max_restarts(usize::MAX, SECOND).spawn();
        let uncle = root.supervise::<Subject>(journal.factory("uncle"));
        let branch = Supervisor::builder().strategy(inner).max_restarts(2, Duration::MAX);
        let branch = branch.spawn_under(&root);
        let senders = [
            tokio::spawn(work_and_crash(uncle)),
            tokio::spawn(work_and_crash(branch.supervise::<Subject>(journal.factory("a")))),
            tokio::spawn(work_and_crash(branch.supervise::<ThreadSubject>(journal.factory("b")))),
        ];
        unstuck(try_join_all(senders)).await.unwrap();
        unstuck(root.terminate(Terminate::Drain)).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_child_that_is_added_while_its_supervisor_stops_outlives_it() {
    for round in 0..150 {
        let supervisor = Supervisor::builder().strategy(STRATEGIES[round % 3]).spawn();
        let (adder, journal) = (supervisor.clone(), Journal::default());
        let children = tokio::spawn(async move {
            Vec::from_iter((0..5).map(|_| adder.supervise::<Subject>(journal.factory("a"))))
        });
        (0..round * 20).for_each(|_| std::hint::spin_loop());
        supervisor.terminate(Terminate::Now);
        for child in children.await.unwrap() {
            assert_eq!(end_of(&child).await, "Terminated");
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_shutdown_that_races_restarts_runs_every_queued_job() {
    for round in 0..60 {
        let supervisor = Supervisor::builder().strategy(STRATEGIES[round % 3]).spawn();
        let children =
            [(); 3].map(|()| supervisor.supervise::<Subject>(Journal::default().factory("a")));
        if round % 2 == 0 {
            ping(&children[2]).await.unwrap();
        }
        children.iter().for_each(|child| drop(crash(child)));
        let queued = children.each_ref().map(|child| child.execute(1, Subject::see));
        assert_eq!(Hive::current().shutdown(60 * SECOND).await.cut_off().len(), 0);
        try_join_all(queued).await.unwrap();
    }
}
