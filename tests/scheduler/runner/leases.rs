//! Leases that cannot be renewed for a while. They last 30 seconds, and are renewed every 10.

use tokio::time::{Instant, sleep};

use crate::support::*;

/// Fails the renewals that meet `condition`, until the trigger `name` is dropped.
async fn refuse_renewals(store: &SqliteFile, name: &str, condition: &str) {
    let trigger = format!("CREATE TRIGGER {name} BEFORE INSERT ON workhive_nodes WHEN {condition}");
    store.sql(&format!("{trigger} BEGIN SELECT raise(ABORT, 'away'); END")).await;
}

#[test]
fn after_an_outage_shorter_than_its_lease_a_process_waits_for_the_others() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (unlucky, _) = store.started_with(Scheduler::builder()).await;
        let work = unlucky.schedule(task("a").ephemeral().delay(DAY)).await.unwrap();
        sleep(8 * SECOND).await;
        let (_lucky, _) = store.started_with(Scheduler::builder()).await;
        sleep(SECOND).await;

        // The outage ends after the first lease has expired and before the second has. The process
        // that lost its lease is then the slower one to renew.
        refuse_renewals(&store, "outage", "TRUE").await;
        refuse_renewals(&store, "slow", "new.id = (SELECT owner FROM workhive_work)").await;
        sleep(24 * SECOND).await;
        store.sql("DROP TRIGGER outage").await;
        sleep(5 * SECOND).await;
        store.sql("DROP TRIGGER slow").await;
        sleep(2 * MINUTE).await;
        assert_eq!(state(&work).await, Pending);
    });
}

#[test]
fn async_work_is_dropped_when_the_lease_ends_even_in_the_grace_of_another_stop() {
    paused(async {
        for (limit, reason) in [(HOUR, StopReason::LeaseLost), (SECOND, StopReason::TimedOut)] {
            let (store, began) = (SqliteFile::fresh().await, Instant::now());
            let (scheduler, mut attempts) =
                store.started_with(Scheduler::builder().stop_grace(MINUTE)).await;
            scheduler.schedule(task("a").timeout(limit)).await.unwrap();
            let stubborn = attempts.next("a").await;
            refuse_renewals(&store, "outage", "TRUE").await;

            assert_eq!(stubborn.stopped().await, reason);
            stubborn.dropped().await;
            assert_eq!(began.elapsed().as_secs(), 30);
        }
    });
}

#[test]
fn claims_go_on_within_a_poll_of_a_renewal_by_a_second_start() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, mut attempts) = store.started().await;
        refuse_renewals(&store, "outage", "TRUE").await;
        sleep(MINUTE).await;
        scheduler.schedule(task("a")).await.unwrap();
        sleep(SECOND).await;
        attempts.assert_empty();

        store.sql("DROP TRIGGER outage").await;
        scheduler.start().await.unwrap();
        // Refuse renewals again, or the heartbeat's own renewal would wake the dispatcher.
        refuse_renewals(&store, "outage", "TRUE").await;
        let renewed = Instant::now();
        attempts.next("a").await;
        assert!(renewed.elapsed() <= 20 * MILLISECOND);
    });
}
