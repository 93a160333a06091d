//! A process whose time of day is an hour off, either way, or whose idea of the database's lags.

use std::time::Duration;

use futures::join;
use workhive::scheduler::{WorkId, WorkRequest, WorkState};

use crate::conformance::support::{Why, why};
use crate::harness::*;

/// Returns once every process has renewed its lease twice, and so has looked for work to rescue
/// since.
async fn until_all_have_looked(db: &Db) {
    for _ in 0..2 {
        let last: i64 = db.value("SELECT max(lease_until) FROM @.workhive_nodes").await;
        let renewed = format!("SELECT min(lease_until) > {last} FROM @.workhive_nodes");
        eventually(async || db.value(&renewed).await).await;
    }
}

async fn neither_steals_nor_is_robbed(hours: i64) {
    let db = Db::new();
    let (fleet, watcher) = (Fleet::on(&db), db.open().await);
    let (mut skewed, mut true_one) = (fleet.spawn_skewed(hours).await, fleet.spawn());
    let mut held = Vec::new();
    for process in [&mut true_one, &mut skewed] {
        held.push(process.ask::<Stamp>(Order::HoldOwn).await);
    }
    until_all_have_looked(&db).await;
    for (process, stamp) in [true_one, skewed].iter_mut().zip(held) {
        process.tell(Order::Release).await;
        assert_eq!(watcher.work::<Item>(stamp.id).output().await.unwrap(), stamp);
    }
}

#[test]
#[ignore = "needs PostgreSQL and faketime"]
fn it_steals_no_work_and_has_none_stolen() {
    run(async {
        join!(neither_steals_nor_is_robbed(1), neither_steals_nor_is_robbed(-1));
    });
}

#[test]
#[ignore = "needs PostgreSQL and faketime"]
fn it_dates_and_runs_work_by_the_clock_of_the_database() {
    run(async {
        for hours in [1, -1] {
            let db = Db::new();
            let (fleet, watcher) = (Fleet::on(&db), db.open().await);
            let mut skewed = fleet.spawn_skewed(hours).await;
            let ours = watcher.schedule(WorkRequest::once(Item).delay(HOUR / 2)).await.unwrap();
            let theirs: WorkId = skewed.ask(Order::Schedule(HOUR / 2)).await;
            let apart = "SELECT max(run_at) - min(run_at) FROM @.workhive_work";
            assert!(db.value::<i64>(apart).await < (HOUR / 6).as_micros() as i64);

            skewed.tell(Order::Start).await;
            let soon = WorkRequest::once(Item).delay(Duration::from_millis(50));
            watcher.schedule(soon).await.unwrap().output().await.unwrap();
            for id in [ours.id(), theirs] {
                let info = watcher.info(id).await.unwrap();
                assert_eq!(info.state(), WorkState::Pending);
                assert!(matches!(why(&info)[..], [Why::Delay(_)]), "{info:?}");
            }
        }
    });
}

async fn is_rescued_by_the_other(victims_hours: i64) {
    let db = Db::new();
    let (fleet, watcher) = (Fleet::on(&db), db.open().await);
    let mut victim = fleet.spawn_skewed(victims_hours).await;
    let work = watcher.schedule(WorkRequest::once(Item)).await.unwrap();
    victim.ask::<Stamp>(Order::Hold).await;
    // The process exits without telling the store.
    drop(victim);

    let mut rescuer = fleet.spawn_skewed(-victims_hours).await;
    rescuer.tell(Order::Start).await;
    assert_eq!(work.output().await.unwrap().attempt, 2);
}

#[test]
#[ignore = "needs PostgreSQL and faketime"]
fn it_strands_no_work_when_it_dies_or_another_does() {
    run(async {
        join!(is_rescued_by_the_other(1), is_rescued_by_the_other(-1));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn work_is_due_at_once_even_for_a_scheduler_whose_reading_of_the_clock_came_late() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let open = async || db.builder().concurrency(1).open(&db.url).await.unwrap();
        let (runner, watcher, prompt) = (open().await, open().await, open().await);
        attempts.register(&watcher);
        prompt.schedule(sum(0)).await.unwrap();

        let original: String =
            db.value("SELECT pg_get_functiondef('@.workhive_now'::regproc)").await;
        db.execute(
            "ALTER FUNCTION @.workhive_now RENAME TO prompt_now;
             CREATE FUNCTION @.workhive_now() RETURNS bigint LANGUAGE plpgsql AS
             $$ DECLARE now bigint := @.prompt_now(); BEGIN PERFORM pg_sleep(0.06); RETURN now; END $$",
        )
        .await;
        let (low, other) = join!(runner.schedule(steered("low")), watcher.schedule(sum(0)));
        low.and(other).unwrap();
        db.execute(&original).await;

        let high = prompt.schedule(steered("high").priority(1)).await.unwrap();
        assert_eq!(watcher.info(high.id()).await.unwrap().waits_for(), []);
        let _runner = attempts.start(runner).await;
        assert_eq!(attempts.next().await.text, "high");
    });
}
