//! Several schedulers on one store. None of them polls, so each hears of the others' changes.

use std::time::{Duration, SystemTime};

use futures::future::try_join_all;
use workhive::scheduler::{
    Constraint, Constraints, ExistingPeriodic, Query, SchedulerErrorKind, StopReason, WorkError,
    WorkRequest, WorkState,
};

use crate::conformance::support::{Why, why};
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_chain_passes_its_outputs_from_scheduler_to_scheduler() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let _fleet = (summing(db.open().await).await, attempts.start(db.open().await).await);
        let chain = db.open().await.schedule(diamond().then(steered("")).then(sum(1))).await;

        let attempt = attempts.next().await;
        assert_eq!(attempt.cx.input::<u64>().unwrap(), 1112);
        attempt.succeed(40);
        assert_eq!(chain.unwrap().last::<Sum>().output().await.unwrap(), 41);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn work_is_observed_and_awaited_from_elsewhere() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let (runner, watcher) = (db.open().await, db.open().await);
        let mut tagged = watcher.observe(Query::all().tag("watched")).unwrap();
        assert!(tagged.recv().await.unwrap().is_empty());
        db.until_listening(1).await;

        runner.schedule(steered("").tag("watched")).await.unwrap();
        let work = watcher.work::<Steered>(tagged.recv().await.unwrap()[0].id());
        let mut changes = work.observe();
        assert_eq!(why(&changes.recv().await.unwrap()), [Why::NoWorker]);

        let _runner = attempts.start(runner).await;
        while changes.recv().await.unwrap().state() != WorkState::Running {}
        let attempt = attempts.next().await;
        attempt.cx.set_progress(&50).await.unwrap();
        assert_eq!(changes.recv().await.unwrap().progress().unwrap(), Some(50));

        attempt.end(Err(WorkError::fail("refused").with_data(&404)));
        assert_eq!(changes.recv().await.unwrap().state(), WorkState::Failed);
        assert!(changes.recv().await.is_none());
        assert_eq!(work.output().await.unwrap_err().failure().unwrap().data().unwrap(), Some(404));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn cancelling_stops_work_that_runs_elsewhere() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let (runner, other) = (attempts.start(db.open().await).await, db.open().await);
        let work = runner.schedule(steered("").tag("doomed")).await.unwrap();
        let attempt = attempts.next().await;
        db.until_listening(1).await;

        assert_eq!(other.cancel(Query::all().tag("doomed")).await.unwrap(), 1);
        assert_eq!(attempt.cx.stopped().await, StopReason::Cancelled);
        assert_eq!(work.output().await.unwrap_err().kind(), SchedulerErrorKind::Cancelled);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_scheduler_that_is_dropped_at_once_still_announces_its_work() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let _runner = attempts.start(db.open().await).await;
        db.until_listening(1).await;
        for round in ["one", "two", "three"] {
            db.open().await.schedule_all([steered(round)]).await.unwrap();
            assert_eq!(attempts.next().await.text, round);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn periodic_work_that_all_schedule_runs_once_per_tick() {
    const INTERVAL: Duration = Duration::from_millis(40);
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let mut fleet = Vec::new();
        for scheduler in db.open_many(4).await {
            fleet.push(attempts.start(scheduler).await);
        }
        let request = WorkRequest::every(Steered(String::new()), INTERVAL);
        let request = request.unique("tick", ExistingPeriodic::Keep);
        let all = fleet.iter().map(|scheduler| scheduler.schedule(request.clone()));
        try_join_all(all).await.unwrap();

        let mut due = Vec::new();
        for tick in 0..20 {
            let mut attempt = attempts.next().await;
            // Three schedulers shut down in the middle of a run. There is no leader, so the others
            // go on.
            if tick % 6 == 5 {
                fleet[attempt.scheduler].shutdown(HOUR).await.unwrap();
                attempt = attempts.next().await;
            }
            due.push(db.value::<i64>("SELECT run_at FROM @.workhive_work").await);
            attempt.succeed(tick);
        }
        assert_eq!(db.count("TRUE").await, 1);
        let on_the_grid = |gap: i64| gap > 0 && gap % INTERVAL.as_micros() as i64 == 0;
        assert!(due.windows(2).all(|pair| on_the_grid(pair[1] - pair[0])), "{due:?}");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_concurrency_limit_holds_for_the_whole_fleet() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let fleet = db.open_many(4).await;
        fleet.iter().for_each(|scheduler| _ = attempts.register(scheduler).concurrency(3));
        let other = db.open().await;
        let work = other.schedule_all((0..60).map(|_| steered(""))).await.unwrap();
        try_join_all(fleet.iter().map(|scheduler| scheduler.start())).await.unwrap();

        for round in 0..20 {
            let running = [attempts.next().await, attempts.next().await, attempts.next().await];
            if round == 0 {
                assert_eq!(why(&work[59].info().await.unwrap()), [Why::ConcurrencyLimit]);
            }
            assert_eq!(db.count("state = 3").await, 3);
            running.into_iter().for_each(|attempt| attempt.succeed(0));
            // New work makes all four schedulers race for the slots that have just come free.
            other.schedule(sum(0)).await.unwrap();
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_rate_limit_holds_for_the_whole_fleet() {
    run(async {
        let db = Db::new();
        let fleet = db.open_many(4).await;
        let period = Duration::from_millis(200);
        fleet.iter().for_each(|scheduler| _ = register_sums(scheduler).rate(5, period));
        let work = fleet[0].schedule_all((0..40).map(sum)).await.unwrap();
        try_join_all(fleet.iter().map(|scheduler| scheduler.start())).await.unwrap();
        try_join_all(work.iter().map(|work| work.output())).await.unwrap();

        let six_starts = "SELECT started_at - lag(started_at, 5) OVER (ORDER BY started_at) AS span
                          FROM @.workhive_work";
        let shortest: i64 = db.value(&format!("SELECT min(span) FROM ({six_starts}) spans")).await;
        assert!(shortest >= period.as_micros() as i64, "six began within {shortest} µs");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn constraints_are_judged_by_the_scheduler_that_would_run_the_work() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let fleet = [attempts.start(db.open().await).await, attempts.start(db.open().await).await];
        let asker = db.open().await;
        asker.set_condition("gpu", true);
        let request = steered("").constraints(Constraints::new().condition("gpu"));
        let id = asker.schedule(request).await.unwrap().id();
        let gpu = Constraint::Condition("gpu".to_owned());
        assert_eq!(why(&fleet[0].info(id).await.unwrap()), [Why::Constraint(gpu.clone())]);

        fleet[1].set_condition("gpu", true);
        let first = attempts.next().await;
        assert_eq!(first.scheduler, 1);

        fleet[0].set_condition("gpu", true);
        fleet[1].set_condition("gpu", false);
        assert_eq!(first.cx.stopped().await, StopReason::ConstraintLost(gpu));
        let second = attempts.next().await;
        assert_eq!((second.scheduler, second.cx.attempt()), (0, 1));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_shutdown_hands_its_work_and_checkpoint_to_another_scheduler() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let old = attempts.start(db.open().await).await;
        old.schedule(steered("")).await.unwrap();
        let first = attempts.next().await;
        first.cx.set_checkpoint(&7).await.unwrap();
        let _new = attempts.start(db.open().await).await;

        old.shutdown(HOUR).await.unwrap();
        let second = attempts.next().await;
        assert_eq!((second.scheduler, second.cx.attempt()), (1, 1));
        assert_eq!(second.cx.checkpoint().unwrap(), Some(7));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn work_that_falls_behind_a_backlog_is_not_stranded() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = db.builder().concurrency(1).open(&db.url).await.unwrap();
        let mut late = db.begin().await;
        scheduler.schedule_in(&mut late, steered("oldest")).await.unwrap();
        let backlog = [steered("first"), steered("far").not_before(SystemTime::now() + 24 * HOUR)];
        scheduler.schedule_all(backlog).await.unwrap();
        let _runner = attempts.start(scheduler).await;

        let first = attempts.next().await;
        late.commit().await.unwrap();
        first.succeed(0);
        assert_eq!(attempts.next().await.text, "oldest");
    });
}
