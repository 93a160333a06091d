//! Races between schedulers. Where possible, the test holds a lock that blocks one side until the
//! other has arrived.

use std::time::Duration;

use futures::future::{join_all, try_join_all};
use futures::join;
use workhive::scheduler::{Chain, Existing, OutOfQuota, Query, SchedulerErrorKind, WorkError};

use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_claim_passes_over_locked_work_and_comes_back_for_it() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let work = scheduler.schedule_all([sum(1), sum(2)]).await.unwrap();
        let holder = db.holding(&lock(work[0].id())).await;
        let _runner = summing(scheduler).await;
        assert_eq!(work[1].output().await.unwrap(), 2);
        holder.rollback().await.unwrap();
        assert_eq!(work[0].output().await.unwrap(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn work_that_is_appended_while_its_parent_succeeds_runs() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        scheduler.schedule(steered("").unique("queue", Existing::Append)).await.unwrap();
        let parent = attempts.next().await;

        let mut transaction = db.begin().await;
        let child = steered("").unique("queue", Existing::Append);
        scheduler.schedule_in(&mut transaction, child).await.unwrap();
        parent.succeed(5);
        logs.line_with(POSTPONED).await;
        transaction.commit().await.unwrap();
        assert_eq!(attempts.next().await.cx.input::<u64>().unwrap(), 5);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn work_that_is_appended_while_the_head_of_its_chain_fails_fails_too() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        let append = || steered("").unique("queue", Existing::Append);
        scheduler.schedule_all([append(), append(), append()]).await.unwrap();
        let head = attempts.next().await;

        let mut transaction = db.begin().await;
        scheduler.schedule_in(&mut transaction, append()).await.unwrap();
        let last = scheduler.schedule_in(&mut transaction, append()).await.unwrap();
        head.end(Err(WorkError::fail("broken")));
        logs.line_with(POSTPONED).await;
        transaction.commit().await.unwrap();
        assert_eq!(last.output().await.unwrap_err().kind(), SchedulerErrorKind::Failed);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_child_counts_both_parents_that_end_at_once_in_two_schedulers() {
    run_logged(async |logs| {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let open = async || db.builder().concurrency(1).open(&db.url).await.unwrap();
        let fleet = [attempts.start(open().await).await, attempts.start(open().await).await];
        let chain = Chain::combine([steered(""), steered("")]).then(steered("child"));
        let chain = fleet[0].schedule(chain).await.unwrap();
        let parents = [attempts.next().await, attempts.next().await];

        let holder = db.holding(&lock(chain.ids()[2])).await;
        parents.into_iter().for_each(|parent| parent.succeed(3));
        eventually(async || logs.lines_with(POSTPONED).len() == 2).await;
        holder.rollback().await.unwrap();
        assert_eq!(attempts.next().await.cx.parent_outputs::<u64>().unwrap(), [3, 3]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_cancellation_that_comes_first_stands_against_an_outcome_that_waited() {
    run_logged(async |logs| {
        let outcomes = [Ok(1), Err(WorkError::retry_after(Duration::ZERO, "again"))];
        for (outcome, round) in outcomes.into_iter().zip(1..) {
            let (db, mut attempts) = (Db::new(), Attempts::new());
            let scheduler = attempts.start(db.open().await).await;
            let replace = || steered("").unique("name", Existing::Replace);
            let work = scheduler.schedule(replace()).await.unwrap();
            let attempt = attempts.next().await;

            let mut transaction = db.begin().await;
            scheduler.schedule_in(&mut transaction, replace().delay(HOUR)).await.unwrap();
            attempt.end(outcome);
            eventually(async || logs.lines_with(POSTPONED).len() == round).await;
            transaction.commit().await.unwrap();
            scheduler.shutdown(HOUR).await.unwrap();
            assert_eq!(work.output().await.unwrap_err().kind(), SchedulerErrorKind::Cancelled);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_store_operation_that_loses_a_deadlock_is_retried() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        scheduler.schedule_all([sum(1), sum(2), sum(3)]).await.unwrap();
        // A sequence is not rolled back, so only the first two tries lose.
        db.execute(
            "CREATE SEQUENCE @.tries;
             CREATE FUNCTION @.lose() RETURNS trigger LANGUAGE plpgsql AS
             $$ BEGIN IF nextval('@.tries') < 3 THEN RAISE deadlock_detected; END IF; RETURN NULL; END $$;
             CREATE TRIGGER lose AFTER UPDATE ON @.workhive_work EXECUTE FUNCTION @.lose()",
        )
        .await;
        assert_eq!(scheduler.cancel(Query::all()).await.unwrap(), 3);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pruning_spares_work_that_is_being_appended_to() {
    run(async {
        let db = Db::new();
        let scheduler = summing(db.open().await).await;
        let request = sum(1).unique("queue", Existing::Append);
        scheduler.schedule(request.clone()).await.unwrap().output().await.unwrap();

        let mut transaction = db.begin().await;
        let child = scheduler.schedule_in(&mut transaction, request).await.unwrap();
        assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 0);
        transaction.commit().await.unwrap();
        assert_eq!(child.output().await.unwrap(), 2);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pruning_spares_work_that_was_appended_to_after_it_began() {
    run(async {
        let db = Db::on(Cluster::shared());
        let scheduler = summing(db.open().await).await;
        scheduler.schedule(diamond()).await.unwrap().finished().await.unwrap();
        let request = sum(1).unique("queue", Existing::Append);
        let parent = scheduler.schedule(request.clone()).await.unwrap();
        parent.output().await.unwrap();
        scheduler.shutdown(HOUR).await.unwrap();

        // A row security policy blocks the pruning statement when it reads the edges of the older
        // chain.
        let role = &db.schema;
        db.execute(&format!(
            "CREATE ROLE {role}; GRANT USAGE ON SCHEMA @ TO {role};
             GRANT ALL ON ALL TABLES IN SCHEMA @ TO {role};
             ALTER TABLE @.workhive_edges ENABLE ROW LEVEL SECURITY;
             CREATE POLICY gate ON @.workhive_edges
             USING (pg_advisory_xact_lock_shared(hashtext('@')) IS NOT NULL)"
        ))
        .await;
        let url = with_parameter(&db.url, &format!("options[role]={role}"));
        let pruner = db.builder().open(url).await.unwrap();
        let gate = db.holding("SELECT pg_advisory_xact_lock(hashtext('@'))").await;
        let (pruned, ()) = join!(pruner.prune(Duration::ZERO), async {
            db.until_blocked(1).await;
            scheduler.schedule(request).await.unwrap();
            gate.rollback().await.unwrap();
        });
        assert_eq!(pruned.unwrap(), 4);
        assert_eq!(parent.output().await.unwrap(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn batches_that_name_the_same_work_in_any_order_all_succeed() {
    run(async {
        let db = Db::new();
        let fleet = db.open_many(8).await;
        let batches = fleet.iter().zip(0..).map(|(scheduler, first)| {
            let names = (first..first + 8).map(|name| (name % 8).to_string());
            scheduler.schedule_all(names.map(|name| sum(1).unique(name, Existing::Replace)))
        });
        try_join_all(batches).await.unwrap();
        assert_eq!((db.count("state = 0").await, db.count("state = 6").await), (8, 56));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn racing_schedulers_do_not_overspend_the_expedited_quota() {
    run(async {
        let db = Db::new();
        let open = (0..8).map(|_| db.builder().expedited_quota(3, HOUR).open(&db.url));
        let fleet = try_join_all(open).await.unwrap();
        let all = fleet.iter().map(|it| it.schedule(sum(1).expedited(OutOfQuota::Refuse)));
        let refusals = join_all(all).await.into_iter().filter_map(|result| result.err());
        let refusals: Vec<_> = refusals.map(|error| error.kind()).collect();
        assert_eq!(refusals, [SchedulerErrorKind::OutOfQuota; 5]);
    });
}
