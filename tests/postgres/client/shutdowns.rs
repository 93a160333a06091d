//! Stopping a scheduler whose server has gone silent in the middle of a claim.

use futures::join;
use tokio::time::{Instant, pause};

use crate::conformance::support::*;
use crate::harness::{Db, Fault, Proxy, run};

/// Returns a scheduler whose server has gone silent, and its attempt that ignores stops. It also
/// pauses time, since no answer will come.
async fn cut_off(db: &Db) -> (Scheduler, Attempt) {
    let proxy = Proxy::before(db).await;
    let scheduler = db.polling().open(&proxy.url).await.unwrap();
    let (mut attempts, other) = (Attempts::start(&scheduler).await, db.open().await);
    other.schedule(task("stubborn").long_running()).await.unwrap();
    let stubborn = attempts.next("stubborn").await;
    let frozen = proxy.trap("the payload", Fault::Freeze);
    join!(frozen, other.schedule(task("the payload"))).1.unwrap();
    pause();
    (scheduler, stubborn)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_grace_is_kept_and_the_shutdown_gives_up_15_seconds_later() {
    run(async {
        let db = Db::new();
        let ((scheduler, stubborn), began) = (cut_off(&db).await, Instant::now());
        let (result, ()) = join!(scheduler.shutdown(3 * SECOND), async {
            stubborn.dropped().await;
            assert_eq!(began.elapsed().as_secs(), 3);
        });
        assert_fails(result, Kind::Store, "could not be written");
        assert_eq!(began.elapsed().as_secs(), 3 + 15);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn dropping_the_last_handle_keeps_the_grace_too() {
    run(async {
        let db = Db::new();
        let ((scheduler, stubborn), began) = (cut_off(&db).await, Instant::now());
        drop(scheduler);
        stubborn.dropped().await;
        assert_eq!(began.elapsed().as_secs(), 5);
    });
}
