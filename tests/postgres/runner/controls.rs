//! Snooze, expiry and debounce under faults, locks and the caller's transaction.

use std::time::{Duration, UNIX_EPOCH};

use futures::join;
use workhive::scheduler::{Chain, Placement, Scheduler, SchedulerErrorKind};

use crate::conformance::support::controls::{self, Acknowledged, BEGAN_LATE, Victim};
use crate::harness::*;

async fn open(location: &str) -> Scheduler {
    let (schema, url) = location.split_once(' ').unwrap();
    let settings = Scheduler::builder().schema(schema).lease(Duration::from_secs(1));
    settings.poll_interval(Duration::from_millis(50)).open(url).await.unwrap()
}

/// `WORKHIVE_TEST_SEED` picks other moments for the faults.
#[test]
#[ignore = "needs PostgreSQL"]
fn faults_lose_no_snooze_no_deadline_and_no_debounced_payload() {
    run(async {
        if let Some(location) = controls::orders() {
            return controls::live_until_killed(open(&location).await).await;
        }
        let seed = std::env::var("WORKHIVE_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
        let mut moments = fastrand::Rng::with_seed(seed);
        let cluster = Cluster::new();
        let db = Db::on(&cluster);
        let location = format!("{} {}", db.schema, db.url);
        let survivor = open(&location).await;
        controls::start(&survivor).await;

        let mut acknowledged = Acknowledged::default();
        for fault in ["cut", "crash", "cut", "restart"] {
            let mut victim = Victim::spawn(&location);
            acknowledged.hear(&mut victim, moments.usize(20..80)).await;
            match fault {
                "cut" => assert!(db.cut("TRUE").await > 0),
                "crash" => cluster.crash().await,
                _ => cluster.stop().await,
            }
            if fault != "cut" {
                cluster.start().await;
            }
            acknowledged.hear(&mut victim, moments.usize(20..80)).await;
            acknowledged.kill(victim).await;
        }
        // A scheduler of its own, since the survivor may still hold connections that are dead.
        acknowledged.check(&open(&location).await).await;
        assert_eq!(db.count(BEGAN_LATE).await, 0);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_debounce_in_a_transaction_holds_from_the_commit_on() {
    run(async {
        let db = Db::new();
        let scheduler = summing(db.open().await).await;
        db.until_listening(1).await;
        let debounced = |number, wait| sum(number).debounce("name", wait, HOUR);
        let first = scheduler.schedule(debounced(1, HOUR)).await.unwrap();

        let mut transaction = db.begin().await;
        scheduler.schedule_in(&mut transaction, debounced(2, Duration::ZERO)).await.unwrap();
        transaction.rollback().await.unwrap();
        assert_eq!(db.count("payload = '1' AND state = 0").await, 1);

        // A rival waits for the transaction, and then has the newest payload.
        let mut transaction = db.begin().await;
        let third = scheduler.schedule_in(&mut transaction, debounced(3, HOUR)).await.unwrap();
        assert_eq!((third.id(), third.placement()), (first.id(), Some(Placement::Debounced)));
        let (rival, ()) = join!(scheduler.schedule(debounced(4, Duration::ZERO)), async {
            db.until_blocked(1).await;
            transaction.commit().await.unwrap();
        });
        assert_eq!(rival.unwrap().id(), first.id());
        assert_eq!(first.output().await.unwrap(), 4);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_locked_row_holds_up_only_the_expiry_that_would_change_it() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let locked = scheduler.schedule(sum(1).expires_after(HOUR)).await.unwrap();
        let parent = Chain::begin_with(sum(1).expires_after(HOUR)).then(sum(1));
        let parent = scheduler.schedule(parent).await.unwrap().ids()[0];
        scheduler.shutdown(HOUR).await.unwrap();
        let spec = "replace(spec, expires_at::text, '0')";
        db.execute(&format!(
            "UPDATE @.workhive_work SET spec = {spec}, expires_at = 0 WHERE expires_at > 0"
        ))
        .await;
        let lock =
            db.holding("SELECT FROM @.workhive_work WHERE NOT has_children FOR UPDATE").await;

        let scheduler = db.open().await;
        let other = scheduler.schedule(sum(2).expires_at(UNIX_EPOCH + HOUR)).await.unwrap();
        assert_eq!(other.output().await.unwrap_err().kind(), SchedulerErrorKind::Expired);
        assert_eq!(db.count("state < 4").await, 3);
        lock.rollback().await.unwrap();
        for id in [locked.id(), parent] {
            let error = scheduler.work::<Sum>(id).output().await.unwrap_err();
            assert_eq!(error.kind(), SchedulerErrorKind::Expired);
        }
    });
}
