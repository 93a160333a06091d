//! Keyed work under locks, and in large numbers.

use workhive::scheduler::Scheduler;

use crate::conformance::keys::a_hundred_thousand_keys;
use crate::harness::*;

async fn one_for_each_key(scheduler: Scheduler) -> Scheduler {
    register_sums(&scheduler).concurrency_per_key(1).rate_per_key(100, HOUR);
    scheduler.start().await.unwrap();
    scheduler
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_open_transaction_that_schedules_for_a_key_holds_up_nobody() {
    run(async {
        let db = Db::new();
        let scheduler = one_for_each_key(db.open().await).await;
        let mut transaction = db.begin().await;
        let held = scheduler.schedule_in(&mut transaction, sum(1).key("a")).await.unwrap();
        let other = scheduler.schedule(sum(2).key("a")).await.unwrap();
        assert_eq!(other.output().await.unwrap(), 2);
        transaction.commit().await.unwrap();
        assert_eq!(held.output().await.unwrap(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_claim_passes_over_a_keys_locked_work_and_comes_back_for_it() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = db.open().await;
        let requests = ["unlisted", "first", "listed", "last"].map(|text| steered(text).key("a"));
        scheduler.schedule_all(requests).await.unwrap();
        let lock =
            |text| format!("SELECT FROM @.workhive_work WHERE payload = '\"{text}\"' FOR UPDATE");
        let unlisted = db.holding(&lock("unlisted")).await;
        attempts.register(&scheduler).concurrency_per_key(1);
        scheduler.start().await.unwrap();
        let first = attempts.next().await;
        let listed = db.holding(&lock("listed")).await;
        first.succeed(0);

        for (holder, text) in
            [(None, "last"), (Some(listed), "listed"), (Some(unlisted), "unlisted")]
        {
            if let Some(holder) = holder {
                holder.rollback().await.unwrap();
            }
            let attempt = attempts.next().await;
            assert_eq!(attempt.text, text);
            attempt.succeed(0);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_claim_reads_few_rows_among_a_hundred_thousand_keys() {
    const CLAIMS: i64 = 100;
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = db.builder().concurrency(1).open(&db.url).await.unwrap();
        // The planner's statistics are those of an empty store.
        let keys = a_hundred_thousand_keys("steered", r#""""#);
        db.execute(&format!(
            "SET LOCAL search_path = @; ANALYZE workhive_work, workhive_keys; {keys}"
        ))
        .await;
        attempts.register(&scheduler).concurrency_per_key(1).rate_per_key(1, HOUR);
        scheduler.start().await.unwrap();
        for _ in 0..CLAIMS {
            attempts.next().await.succeed(0);
        }
        scheduler.shutdown(HOUR).await.unwrap();

        // A session reports what it has read when it ends.
        eventually(async || db.cut("TRUE").await == 0).await;
        let read = format!(
            "SELECT ((SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE schemaname = '{0}')
                   + (SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE schemaname = '{0}'))::bigint",
            db.schema
        );
        // Storing the keys and pruning read everything a few times. One scan of a third of the keys
        // in each claim would be over 3,000,000 rows.
        let read: i64 = db.value(&read).await;
        assert!((CLAIMS..1_000_000).contains(&read), "{read} rows were read");
    });
}
