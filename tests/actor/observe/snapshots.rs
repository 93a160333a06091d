//! Snapshots, events and warnings of slow jobs.

use std::time::Duration;

use tokio::time::sleep;
use workhive::{Actor, Event, Events, Hive, Supervisor, Terminate, Worker, WorkerState};

use crate::common::{HOUR, MINUTE, SECOND, occupy, picked, settle};
use crate::support::{Journal, Subject, crash, how, live_tasks, ping};

fn slow_jobs(events: &mut Events) -> Vec<(String, Duration)> {
    picked(events, |event| match event {
        Event::SlowJob { worker, elapsed, .. } => Some((worker.name().to_owned(), elapsed)),
        _ => None,
    })
}

fn watched(limit: Duration) -> Worker {
    Worker::builder().name("watched").warn_after(limit).spawn(())
}

#[tokio::test(start_paused = true)]
async fn an_actors_state_is_shown_through_its_whole_life() {
    let (journal, supervisor) = (Journal::default(), Supervisor::builder().backoff(HOUR, HOUR));
    let starting = journal.gate("a start");
    let actor = journal.child(&supervisor.spawn(), "a").await;
    let state = async || {
        settle().await;
        actor.info().state()
    };
    assert_eq!(state().await, WorkerState::Starting);
    starting.open();
    assert_eq!(state().await, WorkerState::Idle);
    crash(&actor);
    assert_eq!(state().await, WorkerState::Restarting);
    let busy = occupy(&actor).await;
    assert_eq!(state().await, WorkerState::Busy);
    actor.terminate(Terminate::Drain);
    assert_eq!(state().await, WorkerState::Draining);
    let stopping = journal.gate("a stop");
    busy.open();
    assert_eq!(state().await, WorkerState::Stopping);
    stopping.open();
    assert_eq!(state().await, WorkerState::Stopped);
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_gives_counts_that_span_restarts() {
    let supervisor = Supervisor::builder().name("root").spawn();
    let actor = Journal::default().child(&supervisor, "a").await;
    actor.execute(1, Subject::see);
    crash(&actor);
    actor.execute(2, Subject::see);
    let _busy = occupy(&actor).await;
    (0..3).for_each(|n| drop(actor.execute(n, Subject::see)));

    let [root, a] = &Hive::current().snapshot()[..] else { panic!("there are not two workers") };
    assert_eq!((root.name(), a.name(), a.id()), ("root", "a", actor.id()));
    assert_eq!((a.queued(), a.jobs_done(), a.panics(), a.restarts()), (3, 2, 1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_shows_whom_a_job_waits_for() {
    let (asker, asked) = (Worker::spawn(()), Worker::spawn(()));
    let busy = occupy(&asked).await;
    let call = asker.execute_async(asked.clone(), async |(), asked| ping(&asked).await);
    settle().await;
    assert_eq!(asker.info().waits_for(), [asked.id()]);
    assert_eq!(asked.info().waits_for(), []);
    busy.open();
    call.await.unwrap().unwrap();
    assert_eq!(asker.info().waits_for(), []);
}

#[tokio::test(start_paused = true)]
async fn events_tell_the_story_of_a_restart() {
    let supervisor = Supervisor::builder().spawn();
    settle().await;
    let mut events = Hive::current().events();
    let actor = Journal::default().child(&supervisor, "a").await;
    crash(&actor).await.unwrap_err();
    ping(&actor).await.unwrap();
    actor.terminate(Terminate::Drain).await;

    let story = picked(&mut events, |event| match event {
        Event::Started { .. } => Some("started".to_owned()),
        Event::Panicked { error, .. } => error.panic_message().map(str::to_owned),
        Event::Restarting { exit, .. } => Some(format!("restarting {}", how(&exit))),
        Event::Stopped { exit, .. } => Some(format!("stopped {}", how(&exit))),
        other => Some(format!("{other:?}")),
    });
    assert_eq!(story, ["started", "boom", "restarting Panicked", "started", "stopped Drained"]);
}

#[tokio::test(start_paused = true)]
async fn each_slow_job_is_warned_of_once_while_it_still_runs() {
    let (mut events, worker) = (Hive::current().events(), watched(SECOND));
    for _ in 0..2 {
        let busy = occupy(&worker).await;
        sleep(MINUTE).await;
        assert_eq!(slow_jobs(&mut events), [("watched".to_owned(), SECOND)]);
        busy.open();
        sleep(MINUTE).await;
        assert_eq!(slow_jobs(&mut events), []);
    }
}

#[tokio::test(start_paused = true)]
async fn quick_jobs_in_a_row_and_a_slow_hook_raise_no_warning() {
    let (mut events, journal) = (Hive::current().events(), Journal::default());
    let starting = journal.gate("a start");
    let actor = Worker::builder().warn_after(SECOND).spawn_actor(journal.subject("a"));
    sleep(MINUTE).await;
    starting.open();
    for _ in 0..10 {
        actor.execute_async((), async |_, ()| sleep(SECOND * 2 / 3).await);
    }
    actor.call((), |actor, ()| actor.quit()).await.unwrap();
    assert_eq!(slow_jobs(&mut events), []);
}

#[tokio::test]
async fn a_job_that_blocks_the_whole_runtime_is_warned_of_when_it_ends() {
    let limit = Duration::from_millis(1);
    let (mut events, worker) = (Hive::current().events(), watched(limit));
    worker.call(2 * limit, |(), time| std::thread::sleep(time)).await.unwrap();
    assert!(matches!(slow_jobs(&mut events)[..], [(_, took)] if took >= 2 * limit));
}

#[tokio::test(start_paused = true)]
async fn the_watchdog_ends_with_its_worker() {
    let _hive = Hive::current();
    let before = live_tasks();
    let worker = watched(HOUR);
    worker.call_async((), async |(), ()| sleep(SECOND).await).await.unwrap();
    drop(worker);
    settle().await;
    assert_eq!(live_tasks(), before);
}
