//! A row that another transaction keeps locked holds up only the work that needs that row.

use std::time::Duration;

use futures::join;
use workhive::scheduler::{Chain, Existing, SchedulerErrorKind, WorkError};

use crate::common::assert_says;
use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn an_open_transaction_that_appends_to_running_work_holds_up_only_that_work() {
    run(async {
        let pgbouncer = PgBouncer::before(Cluster::shared(), "");
        for pooled in [false, true] {
            let (db, mut attempts) = (Db::on(Cluster::shared()), Attempts::new());
            let url = if pooled { db.url_through(pgbouncer.port) } else { db.url.clone() };
            let scheduler = db.polling().concurrency(4).open(url).await.unwrap();
            register_sums(&scheduler);
            let scheduler = attempts.start(scheduler).await;
            let append = || steered("").unique("queue", Existing::Append);
            let work = scheduler.schedule_all([append(), steered("")]).await.unwrap();
            let running = [attempts.next().await, attempts.next().await];

            let mut transaction = db.begin().await;
            scheduler.schedule_in(&mut transaction, append()).await.unwrap();
            // On this one thread, both outcomes go into the same batch.
            running.into_iter().for_each(|attempt| attempt.succeed(5));
            assert_eq!(work[1].output().await.unwrap(), 5);
            for work in scheduler.schedule_all((0..20).map(sum)).await.unwrap() {
                work.output().await.unwrap();
            }
            assert_works(&scheduler).await;

            transaction.commit().await.unwrap();
            assert_eq!(attempts.next().await.cx.input::<u64>().unwrap(), 5);
            assert_eq!(db.count("attempt > 1").await, 0);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_locked_descendant_holds_up_only_the_outcomes_that_would_change_it() {
    run(async {
        // A success changes only the child, and a failure the grandchild too.
        for (fails, locked, waits) in [(false, 1, true), (false, 2, false), (true, 2, true)] {
            let (db, mut attempts) = (Db::new(), Attempts::new());
            let scheduler = attempts.start(db.open().await).await;
            let chain = || Chain::begin_with(steered("")).then(sum(1)).then(sum(2));
            let chains = scheduler.schedule_all([chain(), chain()]).await.unwrap();
            let heads = [attempts.next().await, attempts.next().await];
            let has_ended = async |chain: usize| {
                db.count(&format!("id = {} AND state > 3", chains[chain].ids()[0])).await == 1
            };

            let holder = db.holding(&lock(chains[0].ids()[locked])).await;
            for head in heads {
                head.end(if fails { Err(WorkError::fail("broken")) } else { Ok(1) });
            }
            eventually(async || has_ended(1).await).await;
            if waits {
                assert!(!has_ended(0).await);
                assert_eq!(db.count("state = 2 AND id <= 3").await, 2);
            } else {
                eventually(async || has_ended(0).await).await;
            }

            holder.rollback().await.unwrap();
            let (end, count) = if fails { ("state = 5", 6) } else { ("state = 0", 2) };
            eventually(async || db.count(end).await == count).await;
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_rescue_passes_over_work_whose_child_is_locked_and_comes_back_for_it() {
    run(async {
        let db = Db::new();
        let scheduler = db.polling().lease(LEASE).open(&db.url).await.unwrap();
        let chain = || Chain::begin_with(steered("")).then(sum(1));
        let chains = scheduler.schedule_all([chain(), chain()]).await.unwrap();
        db.execute(
            "UPDATE @.workhive_work SET state = 3, node = 1, attempt = 100 WHERE NOT has_parents",
        )
        .await;

        let holder = db.holding(&lock(chains[0].ids()[1])).await;
        scheduler.start().await.unwrap();
        let failure = async |chain: usize| chains[chain].last::<Sum>().output().await.unwrap_err();
        assert_eq!(failure(1).await.kind(), SchedulerErrorKind::Failed);
        assert_eq!(db.count("state = 3").await, 1);
        holder.rollback().await.unwrap();
        assert_eq!(failure(0).await.kind(), SchedulerErrorKind::Failed);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_shutdown_leaves_locked_ephemeral_work_to_the_other_processes() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let work = scheduler.schedule_all([1, 2].map(|it| sum(it).ephemeral())).await.unwrap();
        let holder = db.holding(&lock(work[0].id())).await;
        scheduler.shutdown(HOUR).await.unwrap();
        assert_eq!(db.count("state = 6").await, 1);

        holder.rollback().await.unwrap();
        let other = db.polling().lease(LEASE).open(&db.url).await.unwrap();
        other.start().await.unwrap();
        eventually(async || db.count("state = 6").await == 2).await;
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_shutdown_hands_back_all_but_the_locked_work_and_names_the_cause() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        let work = scheduler.schedule_all([steered(""), steered("")]).await.unwrap();
        let _running = [attempts.next().await, attempts.next().await];
        let _holder = db.holding(&lock(work[0].id())).await;

        assert_says(scheduler.shutdown(Duration::ZERO).await.unwrap_err(), "has locked their work");
        assert_eq!(db.count("state = 0 AND attempt = 0").await, 1);
        assert_eq!(db.value::<i64>("SELECT count(*) FROM @.workhive_nodes").await, 0);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_shutdown_writes_an_outcome_whose_lock_ends_within_the_grace() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        let work = scheduler.schedule(steered("")).await.unwrap();
        let _running = attempts.next().await;
        let holder = db.holding(&lock(work.id())).await;

        let (result, ()) = join!(scheduler.shutdown(HOUR), async {
            logs.line_with(POSTPONED).await;
            holder.rollback().await.unwrap();
        });
        result.unwrap();
        assert_eq!(db.count("state = 0 AND attempt = 0").await, 1);
    });
}
