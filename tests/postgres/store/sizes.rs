//! Long chains and large values, which must take neither too many statements nor too large a one.

use workhive::scheduler::{Chain, Query, WorkError};

use crate::harness::*;

/// How many statements update work while `action` runs.
async fn updates(db: &Db, action: impl Future<Output = ()>) -> i64 {
    db.execute(
        "CREATE TABLE @.updates ();
         CREATE FUNCTION @.note() RETURNS trigger LANGUAGE plpgsql
         AS $$ BEGIN INSERT INTO @.updates DEFAULT VALUES; RETURN NULL; END $$;
         CREATE TRIGGER note AFTER UPDATE ON @.workhive_work EXECUTE FUNCTION @.note()",
    )
    .await;
    action.await;
    db.value("SELECT count(*) FROM @.updates").await
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_chain_fails_and_is_revived_in_a_few_statements_however_long_it_is() {
    run(async {
        let (db, mut attempts) = (Db::new(), Attempts::new());
        let scheduler = attempts.start(db.open().await).await;
        let mut chain = Chain::new();
        let mut last = chain.add(steered(""));
        for number in 0..10_000 {
            let next = chain.add(sum(number));
            chain.link(last, next);
            last = next;
        }
        let chain = scheduler.schedule(chain).await.unwrap();
        let head = attempts.next().await;
        let updates = updates(&db, async {
            head.end(Err(WorkError::fail("broken")));
            chain.last::<Sum>().output().await.unwrap_err();
            scheduler.retry(chain.ids()[0]).await.unwrap();
        });
        let updates = updates.await;
        assert!(updates < 10, "{updates} statements");
        assert_eq!(db.count("state = 2").await, 10_000);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn large_checkpoints_are_written_back_in_several_statements() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        scheduler.schedule_all((0..20).map(sum)).await.unwrap();
        db.execute("UPDATE @.workhive_work SET checkpoint = repeat('1', 1 << 20)").await;
        let cancel = async { assert_eq!(scheduler.cancel(Query::all()).await.unwrap(), 20) };
        assert_eq!(updates(&db, cancel).await, 2);
        assert_eq!(db.count("state = 6 AND length(checkpoint) = 1 << 20").await, 20);
    });
}
