//! The hive's list, snapshots and events.

use futures::StreamExt;
use workhive::{Event, Hive, OnPanic, Terminate, Worker, WorkerState};

use crate::support::*;

fn names(hive: &Hive) -> Vec<String> {
    hive.workers().iter().map(|worker| worker.name().to_owned()).collect()
}

#[test]
fn each_runtime_has_a_hive_of_its_own() {
    assert!(Hive::try_current().is_none());
    let (one, two) = (runtime(), runtime());
    let (_worker, first) = one.block_on(async { (named("only"), Hive::current()) });
    let second = two.block_on(async { Hive::current() });
    assert_eq!(first, one.block_on(async { Hive::current() }));
    assert_ne!(first, second);
    assert_eq!((names(&first), names(&second)), (vec!["only".to_owned()], vec![]));
}

#[tokio::test]
async fn a_thread_worker_is_in_the_hive_that_spawned_it() {
    assert_eq!(on_thread().execute((), |_, ()| Hive::current()).await.unwrap(), Hive::current());
}

#[tokio::test(start_paused = true)]
async fn it_lists_the_living_oldest_first_and_keeps_none_alive() {
    let (a, _b) = (named("a"), named("b"));
    assert_eq!(names(&Hive::current()), ["a", "b"]);
    let stopped = a.stopped();
    drop(a);
    unstuck(stopped).await;
    let _c = named("c");
    assert_eq!(names(&Hive::current()), ["b", "c"]);
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_tells_who_is_busy_and_who_waits_for_whom() {
    let (caller, callee, _idle) = (log(), bounded(8), log());
    callee.execute(1, note);
    let _gate = occupy(&callee).await;
    relay(&caller, &callee);
    settle().await;
    let snapshot = Hive::current().snapshot();
    let rows: Vec<_> = snapshot
        .iter()
        .map(|info| (info.state(), info.queued(), info.capacity(), info.jobs_done()))
        .collect();
    let (busy, idle) = (WorkerState::Busy, WorkerState::Idle);
    assert_eq!(rows, [(busy, 0, 65_536, 0), (busy, 1, 8, 1), (idle, 0, 65_536, 0)]);
    assert_eq!(snapshot[0].waits_for(), [snapshot[1].id()]);
    assert_eq!(snapshot[1].waits_for(), []);
}

#[tokio::test(start_paused = true)]
async fn a_worker_s_state_follows_its_life() {
    let worker = log();
    let state = || worker.info().state();
    assert_eq!(state(), WorkerState::Starting);
    settle().await;
    assert_eq!(state(), WorkerState::Idle);
    let _gate = occupy(&worker).await;
    assert_eq!(state(), WorkerState::Busy);
    worker.terminate(Terminate::Drain);
    assert_eq!(state(), WorkerState::Draining);
    let stopped = worker.terminate(Terminate::Now);
    assert_eq!(state(), WorkerState::Stopping);
    stopped.await;
    assert_eq!(state(), WorkerState::Stopped);
}

#[tokio::test(start_paused = true)]
async fn every_listener_gets_a_worker_s_life_in_order() {
    let listeners = [Hive::current().events(), Hive::current().events()];
    let worker = Worker::builder().name("w").on_panic(OnPanic::Restart).spawn_with(|| 0);
    worker.call((), explode).try_tell().unwrap();
    settle().await;
    drop(worker);
    let describe = |event| match event {
        Event::Started { worker, .. } => format!("{} started", worker.name()),
        Event::Panicked { error, .. } => format!("panic: {}", error.panic_message().unwrap()),
        Event::DeadLetter { error, .. } => format!("dead letter: {:?}", error.kind()),
        Event::Restarting { worker, .. } => format!("restart {}", worker.restarts()),
        Event::Stopped { worker, exit, .. } => format!("{:?}: {exit}", worker.state()),
        other => panic!("unexpected {other:?}"),
    };
    for events in listeners {
        let life: Vec<_> = unstuck(events.take(6).map(describe).collect()).await;
        let (started, end) = ("w started", "Stopped: it was drained");
        assert_eq!(
            life,
            [started, "panic: boom", "dead letter: Panicked", "restart 1", started, end]
        );
    }
}

#[tokio::test]
async fn a_listener_that_falls_behind_stays_subscribed_and_is_told_what_it_missed() {
    const BACKLOG: usize = 131_072;
    let worker = log();
    worker.terminate(Terminate::Now).await;
    let mut events = Hive::current().events();
    (0..BACKLOG + 5).for_each(|_| drop(worker.execute(1, note)));
    (0..BACKLOG).for_each(|_| assert!(matches!(events.try_recv(), Some(Event::DeadLetter { .. }))));
    worker.execute(1, note);
    assert!(matches!(events.try_recv(), Some(Event::Missed { count: 5, .. })));
    assert!(matches!(events.try_recv(), Some(Event::DeadLetter { .. })));
    assert!(events.try_recv().is_none());
}
