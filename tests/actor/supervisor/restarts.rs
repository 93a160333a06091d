//! What a restart keeps, which children get one, and how many.

use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::sleep;
use workhive::{
    Actor, ChildSpec, ErrorKind, OnPanic, OnTask, OnThread, Strategy, Supervisor, Terminate, Worker,
};

use super::{STRATEGIES, supervisor};
use crate::common::{MINUTE, SECOND, assert_says, kind, settle, unstuck};
use crate::support::{Act, Journal, Subject, crash, end_of, how, ping};

#[tokio::test(start_paused = true)]
async fn ten_jobs_queued_behind_a_panic_run_in_order_on_the_new_state() {
    for strategy in STRATEGIES {
        let child = Journal::default().child(&supervisor(strategy), "a").await;
        child.execute(99, Subject::see);
        let crashed = crash(&child);
        let queued = try_join_all((0..10).map(|n| child.execute(n, Subject::see)));

        assert_eq!(kind(crashed.await), ErrorKind::Panicked);
        assert_eq!(queued.await.unwrap()[9], Vec::from_iter(0..10));
        assert_eq!((child.name(), child.info().restarts()), ("a", 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_thread_child_restarts_on_its_own_thread() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let child = journal.child_as::<OnThread>(&supervisor, "a", ChildSpec::permanent()).await;
    let thread = || child.execute((), |_, ()| std::thread::current().id());
    let (before, _, after) = (thread(), crash(&child), thread());
    assert_eq!(before.await.unwrap(), after.await.unwrap());
    assert_eq!(journal.take(), "a start, a panic, a stop Panicked, a start");
}

#[tokio::test(start_paused = true)]
async fn a_child_can_be_added_from_a_plain_thread() {
    let (supervisor, factory) = (supervisor(Strategy::OneForOne), Journal::default().factory("a"));
    let child = std::thread::spawn(move || supervisor.supervise::<Subject>(factory)).join();
    assert_eq!(child.unwrap().call(1, Subject::see).await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_child_restarts_after_its_own_kinds_of_end() {
    type End = fn(&mut Subject, ());

    let ends: [(End, &str); 3] = [
        (|_, ()| panic!("boom"), "Panicked"),
        (|child, ()| child.quit_with("broken"), "Failed"),
        (|child, ()| child.quit(), "Quit"),
    ];
    let kinds = [
        (ChildSpec::permanent(), [true, true, true]),
        (ChildSpec::transient(), [true, true, false]),
        (ChildSpec::temporary(), [false, false, false]),
    ];
    for (spec, restarts) in kinds {
        for ((end, exit), restarts) in ends.into_iter().zip(restarts) {
            let supervisor = supervisor(Strategy::OneForOne);
            let child = Journal::default().child_as(&supervisor, "a", spec.clone()).await;
            child.execute((), end);
            assert_eq!(ping(&child).await.is_ok(), restarts, "{spec:?} after {exit}");
            if !restarts {
                assert_eq!(end_of(&child).await, exit);
            }
            assert!(!supervisor.worker().is_closed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_child_that_is_terminated_on_purpose_is_not_restarted_and_disturbs_no_other() {
    for strategy in STRATEGIES {
        for (terminate, exit) in [(Terminate::Drain, "Drained"), (Terminate::Now, "Terminated")] {
            let journal = Journal::default();
            let [a, _b] = journal.children(&supervisor(strategy), ["a", "b"]).await;
            a.terminate(terminate);
            sleep(MINUTE).await;
            assert_eq!(journal.take(), format!("a stop {exit}"));
            assert_eq!(end_of(&a).await, exit);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_draining_child_restarts_only_for_jobs_that_are_left() {
    let journal = Journal::default();
    let [child] = journal.children(&supervisor(Strategy::OneForOne), ["a"]).await;
    let (_, between, _) = (crash(&child), child.execute(1, Subject::see), crash(&child));
    assert_eq!(how(&child.terminate(Terminate::Drain).await), "Panicked");
    assert_eq!((between.await.unwrap(), child.info().restarts()), (vec![1], 1));
}

#[tokio::test(start_paused = true)]
async fn a_child_that_only_its_supervisor_refers_to_stops() {
    let (journal, supervisor) = (Journal::default(), supervisor(Strategy::OneForOne));
    let stopped = journal.child(&supervisor, "a").await.stopped();
    assert_eq!(how(&unstuck(stopped).await), "Drained");
    assert_eq!(journal.take(), "a start, a stop Drained");
    assert!(!supervisor.worker().is_closed());
}

#[tokio::test(start_paused = true)]
async fn a_supervisor_without_handles_lives_as_long_as_its_children() {
    let supervisor = supervisor(Strategy::OneForOne);
    let (child, stopped) = (Journal::default().child(&supervisor, "a").await, supervisor.stopped());
    drop(supervisor);
    crash(&child);
    ping(&child).await.unwrap();
    drop(child);
    assert_eq!(how(&unstuck(stopped).await), "Drained");
}

#[tokio::test(start_paused = true)]
async fn a_failed_start_and_a_panicking_factory_are_tried_again() {
    let journal = Journal::default();
    journal.script("a start", Act::Fail);
    journal.script("a start", Act::Panic);
    let (build, mut builds) = (journal.factory::<OnTask>("a"), 0);
    let child = supervisor(Strategy::OneForOne).supervise(move || {
        builds += 1;
        assert!(builds > 1, "no parts yet");
        build()
    });
    assert_eq!(child.call(1, Subject::see).await.unwrap(), [1]);
    assert_eq!(
        (journal.take().as_str(), child.info().restarts()),
        ("a start, a start, a start", 3)
    );
}

#[tokio::test(start_paused = true)]
async fn a_stop_hook_that_panics_does_not_prevent_the_restart() {
    let journal = Journal::default();
    journal.script("a stop", Act::Panic);
    let child = journal.child(&supervisor(Strategy::OneForOne), "a").await;
    crash(&child);
    ping(&child).await.unwrap();
    assert_eq!((child.info().panics(), child.info().restarts()), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn a_zero_sized_child_restarts_unless_it_asks_to_resume() {
    struct Empty;

    impl Actor for Empty {
        type Handle = Worker<Self>;
        type Host = OnTask;
    }

    let resuming = ChildSpec::permanent().settings(Worker::builder().on_panic(OnPanic::Resume));
    for (spec, restarts) in [(ChildSpec::permanent(), 1), (resuming, 0)] {
        let child = supervisor(Strategy::OneForOne).supervise_as(spec, || Empty);
        crash(&child);
        ping(&child).await.unwrap();
        assert_eq!(child.info().restarts(), restarts);
    }
}

#[tokio::test(start_paused = true)]
async fn one_failure_past_the_limit_stops_the_children_and_fails_the_supervisor() {
    let journal = Journal::default();
    let supervisor = Supervisor::builder().max_restarts(2, MINUTE).spawn();
    let [a, b] = journal.children(&supervisor, ["a", "b"]).await;
    for child in [&a, &b] {
        crash(child);
        ping(child).await.unwrap();
    }
    journal.take();

    crash(&a);
    assert_eq!(kind(ping(&a).await), ErrorKind::Terminated);
    let exit = supervisor.stopped().await;
    assert_eq!(how(&exit), "Failed");
    assert_says(&exit, "more than 2 restarts within 60s; the last was \"a\"");
    assert_says(&exit, "boom");
    assert_eq!(journal.take(), "a panic, a stop Panicked, b stop Drained");
    assert_eq!([end_of(&a).await, end_of(&b).await], ["Panicked", "Drained"]);
}

#[tokio::test(start_paused = true)]
async fn failures_that_have_left_the_window_do_not_count() {
    let supervisor = Supervisor::builder().max_restarts(1, MINUTE).spawn();
    let child = Journal::default().child(&supervisor, "a").await;
    for _ in 0..20 {
        sleep(MINUTE).await;
        crash(&child);
        ping(&child).await.unwrap();
    }
    sleep(MINUTE - SECOND).await;
    crash(&child);
    assert_eq!(end_of(supervisor.worker()).await, "Failed");
}

#[tokio::test(start_paused = true)]
async fn by_default_a_child_that_never_starts_is_given_up_after_ten_restarts() {
    let supervisor = Supervisor::builder().spawn();
    let child = supervisor.supervise::<Subject>(|| panic!("no parts"));
    assert_says(unstuck(ping(&child)).await.unwrap_err(), "no parts");
    assert_eq!(
        (end_of(supervisor.worker()).await.as_str(), child.info().restarts()),
        ("Failed", 10)
    );
}

#[tokio::test(start_paused = true)]
async fn a_temporary_childs_failure_does_not_count_toward_the_limit() {
    let supervisor = Supervisor::builder().max_restarts(0, Duration::MAX).spawn();
    let journal = Journal::default();
    crash(&journal.child_as::<OnTask>(&supervisor, "a", ChildSpec::temporary()).await);
    settle().await;
    assert!(!supervisor.worker().is_closed());

    let permanent = journal.child(&supervisor, "b").await;
    crash(&permanent);
    assert_eq!(end_of(supervisor.worker()).await, "Failed");
}
