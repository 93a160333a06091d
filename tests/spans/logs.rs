//! The warnings of topics, supervisors and workers.

use std::sync::mpsc;

use tokio::time::sleep;
use workhive::{Actor, ChildSpec, Hive, OnTask, Supervisor, Terminate, Topic, Worker};

use crate::actor_support::{Act, Journal, Number};
use crate::common::{MINUTE, SECOND, occupy};
use crate::subscriber::{TAIL, lines, subscribe};

const HOOK_CUT_OFF: &str = "a stop hook was cut off before it had finished";

/// The messages of the warnings on this thread while `test` runs.
async fn warnings_of(test: impl Future) -> Vec<String> {
    subscribe();
    test.await;
    let message = |line: &String| {
        let fields = line.strip_prefix("WARN in [] message=")?;
        let words = fields.split(' ').take_while(|word| !word.contains('='));
        Some(words.collect::<Vec<_>>().join(" "))
    };
    lines().iter().filter_map(message).collect()
}

#[tokio::test(start_paused = true)]
async fn a_slow_subscriber_is_logged_once_for_each_run_of_misses() {
    let topic = Topic::new();
    let mut stream = topic.stream(1);
    let two_bursts = async {
        for _ in 0..2 {
            (0..10).for_each(|n| _ = topic.try_publish(Number(n)));
            stream.recv().await;
        }
    };
    assert_eq!(warnings_of(two_bursts).await, ["a slow subscriber is missing messages"; 2]);
}

#[test]
fn the_log_can_be_published_to_a_topic_that_has_a_slow_subscriber() {
    let (done, warnings) = mpsc::channel();
    // On a thread of its own, so that a hang is a failure.
    std::thread::spawn(move || {
        let topic = Topic::new();
        let _slow = topic.stream(1);
        let tail = topic.clone();
        TAIL.set(Some(Box::new(move || _ = tail.try_publish(Number(0)))));
        let burst = async { (0..2).for_each(|n| _ = topic.try_publish(Number(n))) };
        done.send(futures::executor::block_on(warnings_of(burst)))
    });
    let warnings = warnings.recv_timeout(10 * SECOND).expect("it is stuck");
    assert_eq!(warnings, ["a slow subscriber is missing messages"]);
}

#[tokio::test(start_paused = true)]
async fn a_slow_job_is_logged() {
    let worker = Worker::builder().warn_after(SECOND).spawn(());
    let _busy = occupy(&worker).await;
    assert_eq!(warnings_of(sleep(MINUTE)).await, ["a job is taking too long"]);
}

#[tokio::test(start_paused = true)]
async fn a_child_that_is_cut_off_is_logged() {
    let (journal, supervisor) = (Journal::default(), Supervisor::builder().spawn());
    journal.script("a stop", Act::Hang);
    let _child = journal.child_as::<OnTask>(&supervisor, "a", ChildSpec::permanent()).await;
    let warnings = warnings_of(supervisor.terminate(Terminate::Drain)).await;
    assert_eq!(warnings, ["a child did not stop in time and is cut off", HOOK_CUT_OFF]);
}

#[tokio::test(start_paused = true)]
async fn a_stop_hook_that_a_shutdown_cuts_off_is_logged() {
    let journal = Journal::default();
    journal.script("a stop", Act::Hang);
    let _actor = journal.subject("a").spawn();
    assert_eq!(warnings_of(Hive::current().shutdown(SECOND)).await, [HOOK_CUT_OFF]);
}

#[tokio::test(start_paused = true)]
async fn a_supervisor_that_gives_up_says_so() {
    let journal = Journal::default();
    let supervisor = Supervisor::builder().max_restarts(0, MINUTE).spawn();
    journal.script("a start", Act::Fail);
    assert_eq!(warnings_of(journal.child(&supervisor, "a")).await, ["a supervisor gives up"]);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_awaits_its_own_worker_s_end_is_logged() {
    let worker = Worker::spawn(());
    let stop = worker.call_async(worker.clone(), async |(), me| {
        me.terminate(Terminate::Drain).await;
    });
    assert_eq!(warnings_of(stop.into_future()).await, ["a wait for a worker's end is a deadlock"]);
}

#[tokio::test(start_paused = true)]
async fn an_error_that_nobody_receives_is_logged_with_its_text() {
    subscribe();
    let worker = Worker::spawn(());
    worker.call((), |(), ()| Err::<(), _>("disk full")).tell().await.unwrap();
    worker.terminate(Terminate::Drain).await;
    let is_the_warning = |line: &String| {
        line.starts_with("WARN") && line.contains("nobody received") && line.contains("disk full")
    };
    assert!(lines().iter().any(is_the_warning));
}
