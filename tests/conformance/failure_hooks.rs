//! Hooks on work that fails for good. `tests/scheduler/work/hooks.rs` has those around attempts.

use std::future::pending;

use tokio::sync::mpsc;

use super::support::*;

fn reports(scheduler: &Scheduler) -> mpsc::UnboundedReceiver<FailedWork> {
    let (sender, receiver) = mpsc::unbounded_channel();
    let report = move |work| {
        sender.send(work).unwrap();
        async {}
    };
    scheduler.on_failure(report).unwrap();
    receiver
}

/// Shuts down, which waits for the hooks' calls, and gives the reports in the order of their ids.
async fn all(
    scheduler: &Scheduler,
    mut reports: mpsc::UnboundedReceiver<FailedWork>,
) -> Vec<FailedWork> {
    scheduler.shutdown(HOUR).await.unwrap();
    let mut all: Vec<_> = std::iter::from_fn(|| reports.try_recv().ok()).collect();
    all.sort_by_key(FailedWork::id);
    all
}

pub(crate) async fn a_failure_is_reported_once_after_it_is_stored(store: &impl Fixture) {
    let scheduler = store.open().await;
    let mut reports = reports(&scheduler);
    let mut attempts = Attempts::start(&scheduler).await;
    let request = task("a").key("k").tag("t").unique("n", Existing::Keep).backoff(eagerly(2));
    let work = scheduler.schedule(request).await.unwrap();
    attempts.next("a").await.retry("first");
    attempts.next("a").await.retry("second");

    let failed = reports.recv().await.unwrap();
    assert_eq!(store.open().await.info(failed.id()).await.unwrap().state(), Failed);
    assert_eq!((failed.id(), failed.kind(), failed.attempt()), (work.id(), "task", 2));
    assert_eq!(failed.key(), Some("k"));
    assert_eq!((failed.name(), failed.tags()), (Some("n"), &["t".to_owned()][..]));
    assert_eq!((failed.failure().message(), failed.payload()), ("second", Some("\"a\"")));

    // Taking its name saves the failed work again. Neither that, a cancellation nor a failed cycle
    // is a failure.
    scheduler.schedule(task("b").delay(HOUR).unique("n", Existing::Keep)).await.unwrap();
    let periodic = WorkRequest::every(Task("cycle".to_owned()), MILLISECOND);
    scheduler.schedule(periodic).await.unwrap();
    attempts.next("cycle").await.fail("this cycle");
    drop(attempts.next("cycle").await);
    scheduler.cancel(Query::all()).await.unwrap();
    assert_eq!(all(&scheduler, reports).await.len(), 0);
}

pub(crate) async fn inherited_failures_are_reported_and_say_so(store: &impl Fixture) {
    let scheduler = store.open().await;
    let reports = reports(&scheduler);
    let mut attempts = Attempts::start(&scheduler).await;
    let chain = Chain::begin_with(task("a")).then(task("b")).then(task("c"));
    let ids = scheduler.schedule(chain.unique("n", Existing::Keep)).await.unwrap().ids().to_vec();
    attempts.next("a").await.fail("no");
    until_state(&scheduler.work::<Task>(ids[2]), Failed).await;
    let appended = scheduler.schedule(task("d").unique("n", Existing::Append)).await.unwrap();

    let all = all(&scheduler, reports).await;
    let found = Vec::from_iter(all.iter().map(|it| (it.id(), it.failure().inherited_from())));
    let expected = [
        (ids[0], None),
        (ids[1], Some(ids[0])),
        (ids[2], Some(ids[1])),
        (appended.id(), Some(ids[2])),
    ];
    assert_eq!(found, expected);
}

pub(crate) async fn the_rescuer_reports_a_last_attempt_that_was_lost(store: &impl Fixture) {
    let rescuer = store.open_with(settings().lease(SHORT_LEASE)).await;
    let mut reports = reports(&rescuer);
    rescuer.start().await.unwrap();
    let work = rescuer.schedule(WorkRequest::once(Exit).backoff(eagerly(1))).await.unwrap();
    Process::spawn(store).exit_code().await;

    let failed = reports.recv().await.unwrap();
    assert_eq!((failed.id(), failed.kind()), (work.id(), "exit"));
    assert_says(failed.failure(), "died or stalled");
}

pub(crate) async fn a_failure_that_is_rolled_back_is_not_reported(store: &impl Fixture) {
    let scheduler = store.open().await;
    let reports = reports(&scheduler);
    let mut attempts = Attempts::start(&scheduler).await;
    let chain = scheduler.schedule(Chain::begin_with(task("a")).then(task("b"))).await.unwrap();
    let attempt = attempts.next("a").await;
    // The parent's failure is saved, and passing it on to the child then fails.
    store.sql("ALTER TABLE workhive_edges RENAME TO away").await;
    attempt.fail("no");
    Logs::current().line_with("cannot write the outcomes").await;
    store.sql("ALTER TABLE away RENAME TO workhive_edges").await;
    until_state(&scheduler.work::<Task>(chain.ids()[1]), Failed).await;

    let ids = Vec::from_iter(all(&scheduler, reports).await.iter().map(FailedWork::id));
    assert_eq!(ids, chain.ids());
}

pub(crate) async fn a_stuck_or_panicking_hook_holds_up_nothing(store: &impl Fixture) {
    let scheduler = store.open_with(settings().concurrency(10).stop_grace(MILLISECOND)).await;
    scheduler.on_failure(|_| pending()).unwrap();
    scheduler.on_failure(async |_| std::panic::resume_unwind(Box::new("oops"))).unwrap();
    let mut reports = reports(&scheduler);
    scheduler.register_fn(async |Task(_), _| Err(WorkError::fail("no"))).unwrap();
    scheduler.start().await.unwrap();
    scheduler.schedule_all((0..100).map(|_| task("a"))).await.unwrap();

    for _ in 0..100 {
        reports.recv().await.unwrap();
    }
    assert_eq!(states(&scheduler).await, [Failed; 100]);
    assert_says(&Logs::current().line_with("a hook of the scheduler panicked").await, "oops");
    scheduler.shutdown(HOUR).await.unwrap();
}
