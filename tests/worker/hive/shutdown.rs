//! Shutting a whole hive down.

use std::time::Duration;

use futures::FutureExt;
use tokio::time::{Instant, sleep};
use workhive::{ErrorKind, Exit, Hive, ShutdownReport, Worker};

use crate::support::*;

fn cut_off(report: &ShutdownReport) -> Vec<&str> {
    report.cut_off().iter().map(|info| info.name()).collect()
}

#[tokio::test(start_paused = true)]
async fn it_runs_what_is_queued_and_ends_without_waiting_for_the_deadline() {
    let (worker, start) = (log(), Instant::now());
    let slow = worker.execute_async((), async |_, ()| sleep(SECOND).await);
    let queued = worker.execute(1, note);
    let report = Hive::current().shutdown(Duration::MAX).await;
    assert_eq!((cut_off(&report), start.elapsed()), (vec![], SECOND));
    assert!(Hive::current().workers().is_empty());
    slow.await.unwrap();
    assert_eq!(queued.await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn it_takes_effect_when_called_and_goes_on_when_dropped() {
    let old = log();
    drop(Hive::current().shutdown(SECOND));
    let workers = [old, log()];
    for worker in &workers {
        assert_says(worker.call(1, note).try_tell().unwrap_err(), "its hive is shutting down");
    }
    settle().await;
    assert!(Hive::current().workers().is_empty());
}

#[tokio::test(start_paused = true)]
async fn work_in_flight_between_workers_is_finished() {
    async fn bounce(_: &mut (), (from, to, left, done): Rally) {
        sleep(SECOND).await;
        if left == 0 {
            return done.set(());
        }
        send(&to.clone(), (to, from, left - 1, done));
    }
    fn send(worker: &Worker, rally: Rally) {
        worker.call_async(rally, bounce).try_tell().unwrap();
    }
    type Rally = (Worker, Worker, u32, workhive::Promise<()>);

    let (a, b, (done, reply)) = (Worker::spawn(()), Worker::spawn(()), workhive::promise());
    send(&a, (a.clone(), b, 10, done));
    assert!(Hive::current().shutdown(60 * SECOND).await.cut_off().is_empty());
    reply.await.unwrap();
}

#[tokio::test]
async fn it_drains_thread_workers_and_the_outputs_that_they_forward() {
    let (first, second) = (on_thread(), log());
    let (gate, _) = block(&first).await;
    let reply = first.execute_and_resume(1, note, &second, note);
    let shutdown = Hive::current().shutdown(60 * SECOND);
    gate.open();
    assert!(shutdown.await.cut_off().is_empty());
    assert_eq!(reply.await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn at_the_deadline_it_cuts_off_the_busy_and_reports_only_them() {
    let (stuck, idle, start) = (named("stuck"), named("idle"), Instant::now());
    let (_gate, running) = begin(&stuck).await;
    let queued = stuck.execute(1, note);
    let report = Hive::current().shutdown(5 * SECOND).await;
    assert_eq!((cut_off(&report), start.elapsed()), (vec!["stuck"], 5 * SECOND));
    assert_eq!(report.cut_off()[0].queued(), 1);
    assert_eq!(kind(running.await), ErrorKind::Aborted);
    assert_eq!(kind(queued.await), ErrorKind::Terminated);
    assert!(matches!(idle.stopped().await, Exit::Drained));
}

#[tokio::test]
async fn a_thread_that_is_blocked_is_reported_and_not_waited_for() {
    let worker = Worker::builder().name("blocked").spawn_thread(|| ()).unwrap();
    let (gate, running) = block(&worker).await;
    assert_eq!(cut_off(&unstuck(Hive::current().shutdown(Duration::ZERO)).await), ["blocked"]);
    gate.open();
    running.await.unwrap();
    assert!(matches!(worker.stopped().await, Exit::Terminated));
}

#[tokio::test(start_paused = true)]
async fn a_destructor_can_still_send_to_an_older_worker() {
    struct Flusher(Log, Option<workhive::Promise<workhive::Reply<u32>>>);
    impl Drop for Flusher {
        fn drop(&mut self) {
            self.1.take().unwrap().set(self.0.execute(1, note));
        }
    }
    let (promise, flushed) = workhive::promise();
    let _flusher = Worker::spawn(Flusher(log(), Some(promise)));
    Hive::current().shutdown(SECOND).await;
    assert_eq!(flushed.await.unwrap().await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn overlapping_shutdowns_both_end_and_the_hive_serves_again() {
    let worker = named("stuck");
    let _gate = occupy(&worker).await;
    let (patient, hasty) = (Hive::current().shutdown(9 * SECOND), Hive::current().shutdown(SECOND));
    assert_eq!(cut_off(&hasty.await), ["stuck"]);
    assert!(patient.await.cut_off().is_empty());
    assert_eq!(log().call(1, note).await.unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_hive_tells_of_a_shutdown_while_it_is_under_way() {
    let (hive, worker) = (Hive::current(), log());
    let gate = occupy(&worker).await;
    let early = tokio::spawn(hive.shutting_down());
    settle().await;
    assert!(!hive.is_shutting_down() && !early.is_finished());

    let shutdown = hive.shutdown(SECOND);
    unstuck(early).await.unwrap();
    assert!(hive.is_shutting_down() && hive.shutting_down().now_or_never().is_some());

    gate.open();
    shutdown.await;
    assert!(!hive.is_shutting_down() && hive.shutting_down().now_or_never().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_listener_that_is_polled_late_does_not_miss_the_shutdown() {
    let listener = Hive::current().shutting_down();
    Hive::current().shutdown(SECOND).await;
    unstuck(listener).await;
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_stops_last_serves_anyone_until_the_others_have_ended() {
    let other = Worker::builder().name("other").spawn(());
    let store = Worker::builder().name("store").stop_last().spawn(Vec::new());
    let (other_gate, store_gate) = (occupy(&other).await, occupy(&store).await);
    let shutdown = Hive::current().shutdown(60 * SECOND);
    let accepted = store.execute(1, note);

    other_gate.open();
    assert!(matches!(other.stopped().await, Exit::Drained));
    store_gate.open();
    assert!(shutdown.await.cut_off().is_empty());
    assert_eq!(accepted.await.unwrap(), 1);
    assert!(matches!(store.stopped().await, Exit::Drained));
}

#[tokio::test(start_paused = true)]
async fn the_deadline_holds_for_a_worker_that_stops_last() {
    let store = Worker::builder().name("store").stop_last().spawn(());
    let _gate = occupy(&store).await;
    assert_eq!(cut_off(&Hive::current().shutdown(SECOND).await), ["store"]);
}

/// Its stop hook writes to the store, through a worker that it spawns or by itself.
#[derive(workhive::Actor)]
#[actor(on_stop = Self::flush)]
struct Buffer {
    store: Worker<Vec<u32>>,
    written: Option<workhive::Promise<Result<u32, workhive::Error>>>,
    delegates: bool,
}

impl Buffer {
    fn before_a_store(
        delegates: bool,
    ) -> (BufferHandle, workhive::Reply<Result<u32, workhive::Error>>) {
        let store = Worker::builder().stop_last().spawn(Vec::new());
        let (written, outcome) = workhive::promise();
        (workhive::Actor::spawn(Self { store, written: Some(written), delegates }), outcome)
    }

    async fn flush(&mut self) {
        let input = (self.store.clone(), self.written.take().unwrap());
        if self.delegates {
            Worker::spawn(()).execute_async(input, Self::write);
        } else {
            Self::write(&mut (), input).await;
        }
    }

    async fn write(
        (): &mut (),
        (store, written): (Log, workhive::Promise<Result<u32, workhive::Error>>),
    ) {
        tokio::time::sleep(SECOND / 100).await;
        written.set(store.call(1, note).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_stops_last_serves_the_stop_hooks_past_the_deadline() {
    let ((_buffer, written), stuck) = (Buffer::before_a_store(false), named("stuck"));
    let _gate = occupy(&stuck).await;
    assert_eq!(cut_off(&Hive::current().shutdown(SECOND).await), ["stuck"]);
    assert_eq!(written.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_stops_last_outlasts_those_that_a_stop_hook_spawns() {
    let (_buffer, written) = Buffer::before_a_store(true);
    assert!(Hive::current().shutdown(SECOND).await.cut_off().is_empty());
    assert_eq!(written.await.unwrap().unwrap(), 1);
}

#[tokio::test]
async fn a_plain_thread_can_wait_for_it() {
    let (hive, worker) = (Hive::current(), log());
    let report = tokio::task::spawn_blocking(move || hive.shutdown(60 * SECOND).wait());
    assert!(report.await.unwrap().cut_off().is_empty());
    assert!(worker.is_closed());
}
