//! A store that is locked or failing for a while.

use super::support::*;

const TAKE_AWAY: &str = "ALTER TABLE workhive_work RENAME TO away";
const BRING_BACK: &str = "ALTER TABLE away RENAME TO workhive_work";

pub(crate) async fn a_result_waits_for_a_locked_database(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    let attempt = attempts.next("a").await;
    let lock = store.lock().await;
    attempt.fail("the only attempt");
    Logs::current().line_with("an attempt gave up").await;
    drop(lock);

    assert_fails(work.output().await, Kind::Failed, "the only attempt");
    attempts.assert_empty();
}

pub(crate) async fn a_failed_write_of_a_result_is_retried_and_the_work_is_not(
    store: &impl Fixture,
) {
    let ((scheduler, mut attempts), logs) = (store.started().await, Logs::current());
    let work = scheduler.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    store.sql(TAKE_AWAY).await;
    attempt.succeed("once");
    let repair = async {
        logs.line_with("cannot write the outcomes").await;
        store.sql(BRING_BACK).await;
    };

    let (output, ()) = tokio::join!(work.output(), repair);
    assert_eq!(output.unwrap(), "once");
    logs.line_with("can write the outcomes of work again").await;
    assert_eq!(logs.lines_with("cannot write the outcomes").len(), 1);
    attempts.assert_empty();
}

pub(crate) async fn claims_and_checkpoints_go_on_after_an_outage(store: &impl Fixture) {
    let ((scheduler, mut attempts), logs) = (store.started().await, Logs::current());
    scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    let attempt = attempts.next("a").await;
    store.sql(TAKE_AWAY).await;
    assert_fails(scheduler.schedule(task("lost")).await, Kind::Store, "workhive_work");
    let repair = async {
        logs.line_with("cannot claim work").await;
        logs.line_with("cannot store an attempt's progress").await;
        store.sql(BRING_BACK).await;
    };

    tokio::join!(attempt.set_checkpoint(&7), repair).0.unwrap();
    attempt.retry("again");
    assert_eq!(attempts.next("a").await.checkpoint().unwrap(), Some(7));
}

pub(crate) async fn a_process_that_cannot_renew_its_lease_stops_its_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    scheduler.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    store.sql("ALTER TABLE workhive_nodes RENAME TO away").await;
    assert_eq!(attempt.stopped().await, StopReason::LeaseLost);

    drop(attempt);
    store.sql("ALTER TABLE away RENAME TO workhive_nodes").await;
    assert_eq!(attempts.next("a").await.attempt(), 1);
}

pub(crate) async fn a_claim_whose_answer_was_lost_is_released(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    scheduler.schedule(task("a").delay(HOUR)).await.unwrap();
    let claim = "UPDATE workhive_work SET state = 3, token = 1, attempt = 1, run_at = 0, \
                 node = (SELECT id FROM workhive_nodes)";
    store.sql(claim).await;
    assert_eq!(attempts.next("a").await.attempt(), 1);
}

pub(crate) async fn an_input_that_cannot_be_read_holds_up_only_its_own_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let child = task("child").constraints(Constraints::new().condition("go"));
    let chain = scheduler.schedule(Chain::begin_with(echo(7)).then(child)).await.unwrap();
    until_state(&chain.last::<Task>(), Pending).await;
    store.sql("ALTER TABLE workhive_edges RENAME TO away").await;
    scheduler.set_condition("go", true);
    let logs = Logs::current();
    tokio::select! {
        _ = logs.line_with("cannot read the outputs") => {}
        line = logs.line_with("cannot claim work") => panic!("{line}"),
    }
    round_trip(&scheduler).await;

    store.sql("ALTER TABLE away RENAME TO workhive_edges").await;
    let attempt = attempts.next("child").await;
    assert_eq!((attempt.attempt(), attempt.input::<u32>().unwrap()), (1, 7));
}
