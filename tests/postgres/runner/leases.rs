//! Claims and leases around a fail-over.

use std::time::Duration;

use workhive::scheduler::Constraints;

use crate::harness::*;

#[test]
#[ignore = "needs PostgreSQL"]
fn an_attempt_whose_claim_was_lost_cannot_touch_its_successor() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let first = db.builder().concurrency(1).open(&db.url).await.unwrap();
        let first = attempts.start(first).await;
        let second = db.open().await;
        let work = second.schedule(steered("")).await.unwrap();
        let _stale = attempts.next().await;

        // Undo the claim, as a fail-over to a standby that never received it would.
        db.execute("UPDATE @.workhive_work SET state = 0, token = 0, attempt = 0, node = NULL")
            .await;
        let _second = attempts.start(second).await;
        let successor = attempts.next().await;
        first.shutdown(Duration::ZERO).await.unwrap();
        successor.succeed(2);
        tokio::select! {
            output = work.output() => assert_eq!(output.unwrap(), 2),
            _ = attempts.next() => panic!("it was taken from the successor"),
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_process_that_has_just_started_lets_the_others_renew_first() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let all = scheduler.schedule_all([steered("owned"), steered("old")]).await.unwrap();
        all[1].cancel().await.unwrap();
        db.execute("UPDATE @.workhive_work SET owner = 1 WHERE state = 0").await;
        db.execute("UPDATE @.workhive_work SET finished_at = 0 WHERE state = 6").await;

        scheduler.start().await.unwrap();
        // Maintenance prunes after it rescues, so once the old work is gone the rescue pass is
        // over.
        eventually(async || db.count("TRUE").await == 1).await;
        assert_eq!(db.count("state = 0").await, 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_claim_that_arrives_after_the_lease_has_ended_begins_nothing() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = db.polling().lease(LEASE).open(&db.url).await.unwrap();
        let scheduler = attempts.start(scheduler).await;
        // If the notifier began to listen during the claim, maintenance would run and stop the
        // attempt.
        db.until_listening(1).await;
        let request = steered("").constraints(Constraints::new().condition("go"));
        scheduler.schedule(request).await.unwrap();
        let claims = db.holding("LOCK @.workhive_work IN EXCLUSIVE MODE").await;
        scheduler.set_condition("go", true);
        let renewals = db.holding("LOCK @.workhive_nodes IN EXCLUSIVE MODE").await;
        let has_ended = "SELECT lease_until < @.workhive_now() FROM @.workhive_nodes";
        eventually(async || db.value(has_ended).await).await;

        claims.rollback().await.unwrap();
        tokio::select! {
            () = eventually(async || db.count("state = 0 AND token <> 0").await == 1) => {}
            _ = attempts.next() => panic!("it began without a lease"),
        }
        renewals.rollback().await.unwrap();
        assert_eq!(attempts.next().await.cx.attempt(), 1);
    });
}
