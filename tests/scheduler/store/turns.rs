//! Several schedulers that write to one file.

use crate::common::eventually;
use crate::support::*;

#[test]
fn a_scheduler_that_commits_without_pause_leaves_others_their_turns() {
    with_file(async |store| {
        let open = || store.open_with(settings().durability(Durability::ProcessKill));
        let (busy, other) = (open().await, open().await);
        // Each of the busy scheduler's transactions holds the lock for a while.
        let slow = "CREATE TRIGGER slow AFTER INSERT ON workhive_work WHEN new.rank = 1 BEGIN
                        SELECT count(*) FROM (WITH RECURSIVE n (i) AS (
                            SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000
                        ) SELECT i FROM n);
                    END";
        store.sql(slow).await;
        // The callers come back at different times, so the next batch is always waiting.
        let callers = [0, 1, 2, 3].map(|pause| {
            let busy = busy.clone();
            tokio::spawn(async move {
                loop {
                    busy.schedule(task("busy").priority(1)).await.unwrap();
                    tokio::time::sleep(pause * MILLISECOND).await;
                }
            })
        });
        eventually(async || states(&other).await.len() > 8).await;

        for _ in 0..20 {
            other.schedule(task("other")).await.unwrap();
        }
        open().await.schedule(task("a newcomer")).await.unwrap();
        assert!(callers.iter().all(|caller| !caller.is_finished()));
        callers.iter().for_each(tokio::task::JoinHandle::abort);
    });
}

#[cfg(unix)]
#[test]
fn a_writer_that_waits_holds_the_next_turn() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let log = std::fs::File::open(store.path().with_extension("db-wal")).unwrap();
        let is_free = || fs4::FileExt::try_lock(&log).is_ok() && fs4::FileExt::unlock(&log).is_ok();
        let lock = store.lock().await;
        let (scheduled, ()) = tokio::join!(scheduler.schedule(task("a")), async {
            eventually(async || !is_free()).await;
            drop(lock);
        });
        scheduled.unwrap();
        assert!(is_free());
    });
}

#[cfg(unix)]
#[test]
fn a_process_that_froze_while_it_waited_for_its_turn_stops_nobody() {
    with_file(async |store| {
        let scheduler = store.open_with(settings().durability(Durability::ProcessKill)).await;
        let log = std::fs::File::open(store.path().with_extension("db-wal")).unwrap();
        fs4::FileExt::lock(&log).unwrap();
        // With a wait for the frozen process before each, these would outlast the test's limit.
        for _ in 0..500 {
            scheduler.schedule(task("a")).await.unwrap();
        }
    });
}
