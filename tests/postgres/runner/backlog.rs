//! A backlog under a concurrency so high that two claims and two writes are under way at once.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use workhive::Hive;

use crate::harness::*;

const SLOTS: usize = 3_000;
const ITEMS: usize = 12_000;

/// A trigger that notes how much work is running after each statement that changes work.
const GAUGE: &str = "
    CREATE TABLE @.gauge (running bigint);
    CREATE FUNCTION @.measure() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN INSERT INTO @.gauge SELECT count(*) FROM @.workhive_work WHERE state = 3; RETURN NULL; END $$;
    CREATE TRIGGER measure AFTER UPDATE ON @.workhive_work EXECUTE FUNCTION @.measure()";

#[test]
#[ignore = "needs PostgreSQL"]
fn each_item_runs_once_and_no_more_is_held_than_there_are_slots() {
    run(async {
        let db = Db::new();
        let scheduler = db.builder().concurrency(SLOTS).open(&db.url).await.unwrap();
        db.execute(GAUGE).await;
        scheduler.schedule_all((0..ITEMS as u64).map(sum)).await.unwrap();
        let (begun, gate) = (Arc::new(Mutex::new(Vec::new())), Arc::new(Semaphore::new(0)));
        let (note, latch) = (begun.clone(), gate.clone());
        let wait_at_gate = move |Sum(number), _| {
            note.lock().push(number);
            let latch = latch.clone();
            async move {
                latch.acquire().await?.forget();
                Ok(number)
            }
        };
        scheduler.register_fn(wait_at_gate).unwrap();
        scheduler.start().await.unwrap();
        assert!(Hive::current().workers().iter().any(|it| it.name().contains("relief")));

        // End less than a batch of attempts, then more than a batch, then all the rest at full
        // speed.
        let mut ended = 0;
        for ending in [1, 700, 2_300, ITEMS] {
            eventually(async || begun.lock().len() >= ended + SLOTS).await;
            assert_eq!(db.count("state = 3").await, SLOTS as i64);
            assert_eq!(begun.lock().len(), ended + SLOTS);
            gate.add_permits(ending);
            ended += ending;
        }
        eventually(async || db.count("state < 4").await == 0).await;
        scheduler.shutdown(HOUR).await.unwrap();

        assert_eq!(db.value::<i64>("SELECT max(running) FROM @.gauge").await, SLOTS as i64);
        assert_eq!(db.count("state = 4 AND attempt = 1 AND output = payload").await, ITEMS as i64);
        begun.lock().sort_unstable();
        assert!(begun.lock().iter().copied().eq(0..ITEMS as u64));
    });
}
