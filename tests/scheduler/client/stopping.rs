//! The scheduler's own workers: how they end with it or with their hive, and what is left of them.

use tokio::time::{Instant, sleep};
use workhive::testing::Audit;
use workhive::{Hive, Supervisor, Worker};

use crate::common::{Drops, gate, settle};
use crate::support::*;

fn worker_names() -> Vec<String> {
    Hive::current().workers().iter().map(|worker| worker.name().to_owned()).collect()
}

async fn reopened(store: &SqliteFile) -> Vec<(WorkState, u32)> {
    everything(&store.open().await).await.iter().map(|it| (it.state(), it.attempt())).collect()
}

#[test]
fn a_dropped_scheduler_leaves_no_worker_and_no_factory_behind() {
    paused(async {
        let (_audit, drops) = (Audit::begin(), Drops::default());
        let (scheduler, token) = (Scheduler::in_memory().await.unwrap(), drops.token());
        let holds_token = move |work, cx| {
            let _ = &token;
            echoes(work, cx)
        };
        scheduler.register_fn(holds_token).unwrap();
        scheduler.start().await.unwrap();
        round_trip(&scheduler).await;
        assert!(worker_names().contains(&"workhive.dispatcher".to_owned()));

        drop(scheduler);
        settle().await;
        assert_eq!((worker_names(), drops.count()), (vec![], 1));
    });
}

#[test]
fn a_shutdown_frees_a_scheduler_that_its_own_workers_hold() {
    paused(async {
        for starts in [true, false] {
            let scheduler = Scheduler::in_memory().await.unwrap();
            let (for_work, for_merger) = (scheduler.clone(), scheduler.clone());
            let holds_scheduler = move |work, cx| {
                let _ = &for_work;
                echoes(work, cx)
            };
            scheduler.register_fn(holds_scheduler).unwrap();
            scheduler
                .register_merger("m", move |_: Vec<u8>| Ok(format!("{for_merger:?}")))
                .unwrap();
            if starts {
                scheduler.start().await.unwrap();
            }
            scheduler.shutdown(HOUR).await.unwrap();
            drop(scheduler);
            settle().await;
            assert_eq!(worker_names(), [""; 0], "started: {starts}");
        }
    });
}

#[test]
fn a_shutdown_takes_as_long_as_its_work_or_its_grace() {
    paused(async {
        for (work_takes, shutdown_takes) in [(3, 3), (300, 60)] {
            let (driver, mut attempts) = driven(settings()).await;
            let work = driver.scheduler().schedule(task("a")).await.unwrap();
            driver.run_until_running(work.id()).await;
            let (attempt, began) = (attempts.next("a").await, Instant::now());
            tokio::spawn(async move {
                sleep(work_takes * SECOND).await;
                attempt.succeed(());
            });
            driver.scheduler().shutdown(MINUTE).await.unwrap();
            assert_eq!(began.elapsed(), shutdown_takes * SECOND);
        }
    });
}

#[test]
fn a_shutdown_says_so_if_results_could_not_be_written() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, mut attempts) = store.started_with(Scheduler::builder()).await;
        scheduler.schedule(task("a")).await.unwrap();
        let attempt = attempts.next("a").await;
        store.sql("ALTER TABLE workhive_work RENAME TO away").await;
        attempt.succeed(());
        assert_fails(scheduler.shutdown(HOUR).await, Kind::Store, "could not be written");
    });
}

#[test]
fn a_hives_shutdown_flushes_results_takes_checkpoints_and_releases_the_rest() {
    paused(async {
        // A hive stops workers by the type of their state, so the scheduler's supervisor could be
        // stopped together with this older one.
        let _older = Supervisor::builder().spawn();
        let store = SqliteFile::fresh().await;
        let (scheduler, mut attempts) = store.started_with(Scheduler::builder()).await;
        scheduler.schedule_all(["a", "b", "c"].map(task)).await.unwrap();
        let [a, b, _stubborn] = attempts.several().await;

        let shutdown = Hive::current().shutdown(MINUTE);
        assert_eq!(a.stopped().await, StopReason::Shutdown);
        a.succeed(());
        b.set_checkpoint(&7).await.unwrap();
        drop(b);
        assert_eq!(shutdown.await.cut_off().len(), 0);

        assert_fails(scheduler.schedule(task("late")).await, Kind::Closed, "has stopped");
        assert_eq!(reopened(&store).await, [(Succeeded, 1), (Pending, 0), (Pending, 0)]);
        let (_next, mut attempts) = store.started().await;
        assert_eq!(attempts.next("b").await.checkpoint().unwrap(), Some(7));
    });
}

#[test]
fn work_does_not_outlive_a_hives_deadline_that_is_shorter_than_its_grace() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, mut attempts) =
            store.started_with(Scheduler::builder().stop_grace(HOUR)).await;
        scheduler.schedule(task("stubborn")).await.unwrap();
        let stubborn = attempts.next("stubborn").await;
        Hive::current().shutdown(SECOND).await;
        tokio::time::timeout(SECOND, stubborn.dropped()).await.expect("it runs on");
    });
}

#[test]
fn while_a_hive_drains_the_lease_is_kept_and_no_attempt_is_lost() {
    paused(async {
        let (store, slow, (gate, latch)) = (SqliteFile::fresh().await, Worker::spawn(()), gate());
        let (scheduler, mut attempts) =
            store.started_with(Scheduler::builder().stop_grace(3 * MINUTE)).await;
        scheduler
            .schedule_all(["a", "b"].map(|name| task(name).backoff(eagerly(1))))
            .await
            .unwrap();
        let [a, _b] = attempts.several().await;
        drop(slow.execute_async(latch, async |(), latch| latch.pass().await));

        let shutdown = Hive::current().shutdown(HOUR);
        a.end(Err(slow.execute((), |(), ()| ()).await.unwrap_err().into()));
        sleep(2 * MINUTE).await;
        let ahead =
            "SELECT lease_until - (SELECT min(created_at) FROM workhive_work) FROM workhive_nodes";
        let ahead: i64 = store.connect().query_row(ahead, [], |row| row.get(0)).unwrap();
        assert!(ahead > 120_000_000, "the lease ends after {ahead} µs");

        gate.open();
        shutdown.await;
        assert_eq!(reopened(&store).await, [(Pending, 0); 2]);
    });
}

#[test]
fn a_hives_shutdown_does_not_work_off_a_backlog_and_ends_every_wait() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, _) = store.started_with(Scheduler::builder().concurrency(2)).await;
        let all = scheduler.schedule_all((0..200).map(echo)).await.unwrap();
        let (report, last) = tokio::join!(Hive::current().shutdown(MINUTE), all[199].output());
        assert_eq!((report.cut_off().len(), last.unwrap_err().kind()), (0, Kind::Closed));
        assert!(
            reopened(&store).await.iter().all(|it| matches!(it, (Succeeded, 1) | (Pending, 0)))
        );
    });
}

#[test]
fn a_job_that_waits_for_work_does_not_hold_up_a_hives_shutdown() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        scheduler.start().await.unwrap();
        let work = scheduler.schedule(task("a").delay(DAY)).await.unwrap();
        let output = Worker::spawn(()).execute_async(work, async |(), work| work.output().await);
        settle().await;
        assert_eq!(Hive::current().shutdown(MINUTE).await.cut_off().len(), 0);
        assert_fails(output.await.unwrap(), Kind::Closed, "shut down");
    });
}

/// Nothing polls a store in memory, so only the notification of the cancellation can stop the
/// attempt.
#[test]
fn work_that_is_cancelled_as_it_is_claimed_is_told_to_stop() {
    in_real_time(async {
        let scheduler = settings().concurrency(1).in_memory().await.unwrap();
        let _ = Attempts::start(&scheduler).await;
        for _ in 0..1_000 {
            scheduler.schedule(task("a")).await.unwrap().cancel().await.unwrap();
            round_trip(&scheduler).await;
        }
        assert_eq!(scheduler.scheduled().await.unwrap(), []);
    });
}
