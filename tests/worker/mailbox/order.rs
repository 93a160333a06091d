//! One job at a time, in the order sent, with urgent ones first.

use tokio::task::yield_now;

use crate::support::*;

#[tokio::test]
async fn a_backlog_of_a_hundred_thousand_runs_in_order() {
    let worker = bounded(100_000);
    (0..100_000).for_each(|n| worker.call(n, note).try_tell().unwrap());
    assert!(state_of(&worker).await.into_iter().eq(0..100_000));
}

#[tokio::test(start_paused = true)]
async fn no_job_begins_while_an_async_one_awaits() {
    let worker = log();
    worker.execute_async((), async |log, ()| {
        log.push(1);
        tokio::time::sleep(SECOND).await;
        log.push(2);
    });
    settle().await;
    worker.call(3, note).urgent().start();
    worker.execute(4, note);
    assert_eq!(state_of(&worker).await, [1, 2, 3, 4]);
}

#[tokio::test]
async fn every_form_shares_one_order() {
    let worker = log();
    for n in (0..400).step_by(4) {
        worker.execute(n, note);
        worker.execute_async(n + 1, async |log, n| {
            yield_now().await;
            log.push(n);
        });
        worker.call(n + 2, note).timeout(60 * SECOND).tell().await.unwrap();
        worker.call(n + 3, note).try_tell().unwrap();
    }
    assert!(state_of(&worker).await.into_iter().eq(0..400));
}

#[tokio::test]
async fn urgent_jobs_go_first_and_keep_their_own_order() {
    let worker = log();
    worker.execute(3, note);
    worker.call(1, note).urgent().start();
    worker.execute(4, note);
    worker.call(2, note).urgent().try_tell().unwrap();
    assert_eq!(state_of(&worker).await, [1, 2, 3, 4]);
}

#[tokio::test]
async fn an_urgent_job_overtakes_a_backlog_that_the_worker_has_begun() {
    let worker = log();
    worker.execute(worker.clone(), |_, me| me.call(1, note).urgent().try_tell().unwrap());
    worker.execute(2, note);
    worker.execute(3, note);
    assert_eq!(state_of(&worker).await, [1, 2, 3]);
}

#[tokio::test]
async fn a_self_send_goes_behind_what_is_queued() {
    let worker = log();
    let sent = worker.execute(worker.clone(), |_, me| me.execute(2, note));
    worker.execute(1, note);
    sent.await.unwrap().await.unwrap();
    assert_eq!(state_of(&worker).await, [1, 2]);
}
