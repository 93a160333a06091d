//! What can be read without the work's Rust type: attempts, payloads, processes and kinds.

use super::support::*;
use AttemptOutcome as Ended;

type Summary = (u32, Option<Ended>, Option<String>);

async fn history(scheduler: &Scheduler, id: WorkId) -> Vec<Summary> {
    let summary = |it: &AttemptInfo| (it.attempt(), it.outcome(), it.error().map(str::to_owned));
    scheduler.history(id).await.unwrap().iter().map(summary).collect()
}

fn ended(attempt: u32, outcome: Ended, error: &str) -> Summary {
    (attempt, Some(outcome), (!error.is_empty()).then(|| error.to_owned()))
}

pub(crate) async fn each_attempt_has_its_time_process_and_error(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a").backoff(eagerly(3))).await.unwrap();
    let error = anyhow::anyhow!("no \0 route\n🐝").context("cannot send");
    attempts.next("a").await.end(Err(error.into()));
    let second = attempts.next("a").await;
    let first = ended(1, Ended::Failed, "cannot send: no \0 route\n🐝");
    assert_eq!(history(&scheduler, work.id()).await, [first.clone(), (2, None, None)]);
    second.succeed(());
    let info = until_state(&work, Succeeded).await;
    let process = scheduler.processes().await.unwrap()[0].id().clone();
    scheduler.shutdown(HOUR).await.unwrap();

    let reader = store.open().await;
    assert_eq!(history(&reader, work.id()).await, [first, ended(2, Ended::Succeeded, "")]);
    let [first, second] = &reader.history(work.id()).await.unwrap()[..] else { unreachable!() };
    assert_eq!([first.process(), second.process()], [Some(&process); 2]);
    assert_eq!(process.to_string(), format!("{}:{}", process.host().unwrap(), std::process::id()));
    assert!(info.scheduled_at() <= first.started_at());
    assert!(first.ended_at().unwrap() <= second.started_at());
    assert_eq!(second.ended_at(), info.finished_at());
    assert_eq!(first.ended_at(), Some(first.started_at() + first.duration().unwrap()));

    let json = json!(second);
    let expected = json!({
        "attempt": 2,
        "process": { "node": process.node().to_string(), "host": process.host(), "pid": process.pid() },
        "started_at": json["started_at"],
        "ended_at": json!(info)["finished_at"],
        "duration_seconds": second.duration().unwrap().as_secs_f64(),
        "outcome": "succeeded",
        "error": null,
    });
    assert_eq!(json, expected);
}

pub(crate) async fn a_first_success_is_one_entry_and_stores_no_history(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let chain = scheduler.schedule(Chain::begin_with(echo(1)).then(echo(2))).await.unwrap();
    let waiting = scheduler.schedule(echo(3).delay(HOUR)).await.unwrap();
    scheduler.work::<Echo>(chain.ids()[1]).output().await.unwrap();
    store.sql("DELETE FROM workhive_work WHERE history IS NOT NULL").await;

    for &id in chain.ids() {
        assert_eq!(history(&scheduler, id).await, [ended(1, Ended::Succeeded, "")]);
    }
    assert_eq!(history(&scheduler, waiting.id()).await, []);
    scheduler.prune(Duration::ZERO).await.unwrap();
    assert_fails(scheduler.history(chain.ids()[1]).await, Kind::NotFound, "");
}

pub(crate) async fn it_has_every_ending_and_outlasts_a_retry(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    attempts.next("a").await.end(Err(WorkError::snooze(Duration::ZERO)));
    attempts.next("a").await.fail("gave up");
    until_state(&work, Failed).await;
    scheduler.retry(work.id()).await.unwrap();
    let cancelled = attempts.next("a").await;
    scheduler.cancel(work.id()).await.unwrap();
    cancelled.stopped().await;
    drop(cancelled);
    scheduler.retry(work.id()).await.unwrap();
    drop(attempts.next("a").await);
    scheduler.shutdown(HOUR).await.unwrap();
    // Cancelling work that is not running ends no attempt.
    scheduler.cancel(work.id()).await.unwrap();

    let expected = [
        ended(1, Ended::Snoozed, ""),
        ended(1, Ended::Failed, "gave up"),
        ended(1, Ended::Cancelled, "it was cancelled"),
        ended(1, Ended::Released, ""),
    ];
    assert_eq!(history(&scheduler, work.id()).await, expected);
}

pub(crate) async fn a_lost_attempt_names_the_process_that_died(store: &impl Fixture) {
    let (rescuer, _) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let work = rescuer.schedule(WorkRequest::once(Exit).backoff(eagerly(1))).await.unwrap();
    Process::spawn(store).exit_code().await;
    until_state(&work, Failed).await;

    let [lost] = &rescuer.history(work.id()).await.unwrap()[..] else { panic!("not one attempt") };
    assert_eq!(lost.outcome(), Some(Ended::Lost));
    assert_says(lost.error().unwrap(), "died or stalled");
    assert_ne!(lost.process().unwrap().pid().unwrap(), std::process::id());
}

pub(crate) async fn it_keeps_the_last_twenty_across_cycles(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = WorkRequest::every(Task("a".to_owned()), MILLISECOND);
    let id = scheduler.schedule(work).await.unwrap().id();
    for cycle in 0..24 {
        let attempt = attempts.next("a").await;
        if cycle % 2 == 0 { attempt.succeed(()) } else { attempt.fail(&cycle.to_string()) }
    }
    let _running = attempts.next("a").await;

    let cycles = (4..24).map(|cycle| match cycle % 2 {
        0 => ended(1, Ended::Succeeded, ""),
        _ => ended(1, Ended::Failed, &cycle.to_string()),
    });
    assert_eq!(history(&scheduler, id).await, Vec::from_iter(cycles.chain([(1, None, None)])));
}

pub(crate) async fn a_damaged_or_later_history_holds_up_nothing(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    let attempt = attempts.next("a").await;
    let later = r#"{"attempt":7,"started_at":1,"ended_at":2,"outcome":"new","more":1}"#;
    store.sql(&format!("UPDATE workhive_work SET history = '{{not json\n{later}'")).await;
    attempt.fail("no");
    until_state(&work, Failed).await;
    let expected = [ended(7, Ended::Unknown, ""), ended(1, Ended::Failed, "no")];
    assert_eq!(history(&scheduler, work.id()).await, expected);
}

pub(crate) async fn the_payload_is_given_exactly_as_stored(store: &impl Fixture) {
    let scheduler = store.open().await;
    let id = scheduler.schedule(echo("\0 '🐝'")).await.unwrap().id();
    assert_eq!(scheduler.payload(id).await.unwrap(), r#""\u0000 '🐝'""#);
    let odd = r#"{ "b": 1e400,  "a": "#;
    store.sql(&format!("UPDATE workhive_work SET payload = '{odd}'")).await;
    assert_eq!(scheduler.payload(id).await.unwrap(), odd);
    assert_fails(scheduler.payload(WorkId::from(99)).await, Kind::NotFound, "99");
}

pub(crate) async fn live_processes_are_listed_with_their_kinds(store: &impl Fixture) {
    let (reader, worker) = (store.open().await, store.open_with(settings().concurrency(7)).await);
    Attempts::new().register(&worker).concurrency(2).rate(5, MINUTE).concurrency_per_key(1);
    assert_eq!(reader.processes().await.unwrap(), []);
    worker.start().await.unwrap();

    let [process] = &reader.processes().await.unwrap()[..] else { panic!("not one process") };
    assert_eq!((process.id().pid(), process.concurrency()), (Some(std::process::id()), Some(7)));
    assert!(process.started_at().is_some());
    let kinds = &json!(process)["kinds"];
    let limits = |kind: &Value| json!([kind["kind"], kind["concurrency"], kind["rate"]]);
    assert_eq!(limits(&kinds[0]), json!(["echo", null, null]));
    assert_eq!(limits(&kinds[1]), json!(["task", 2, { "count": 5, "period_seconds": 60.0 }]));
    assert_eq!(
        json!([kinds[1]["concurrency_per_key"], kinds[1]["rate_per_key"]]),
        json!([1, null])
    );

    worker.shutdown(HOUR).await.unwrap();
    // Two nodes of format 1, of which the first has lost its lease.
    let nodes = "(1, 0, '{}'), (2, 9000000000000000, '{}')";
    store.sql(&format!("INSERT INTO workhive_nodes (id, lease_until, offer) VALUES {nodes}")).await;
    let [old] = &reader.processes().await.unwrap()[..] else { panic!("not one process") };
    assert_eq!((old.id().to_string(), old.concurrency()), ("node 2".to_owned(), None));
}

pub(crate) async fn only_the_latest_processes_are_remembered(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    attempts.next("a").await.succeed(());
    work.output().await.unwrap();
    store.sql("UPDATE workhive_processes SET seen_at = 0").await;
    let many = "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
                INSERT INTO workhive_processes SELECT i, 'host', i, 1, i, i FROM n";
    store.sql(many).await;
    let pid = async || scheduler.history(work.id()).await.unwrap()[0].process().unwrap().pid();

    let _second = store.started().await;
    assert_eq!(pid().await, Some(std::process::id()), "a live process is never forgotten");
    scheduler.shutdown(HOUR).await.unwrap();
    let _third = store.started().await;
    assert_eq!(pid().await, None);
}

pub(crate) async fn each_kind_has_its_counts_and_its_oldest_due_work(store: &impl Fixture) {
    let scheduler = store.open().await;
    assert_eq!(scheduler.kinds().await.unwrap(), []);
    let mut attempts = Attempts::start(&scheduler).await;
    scheduler.schedule(Chain::begin_with(task("runs")).then(task("blocked"))).await.unwrap();
    let _running = attempts.next("runs").await;
    scheduler.schedule(task("later").delay(HOUR)).await.unwrap();
    // No process runs this kind. Its oldest due work has neither the lowest id nor the first
    // partition.
    let exit = || WorkRequest::once(Exit);
    let held = || exit().constraints(Constraints::new().condition("held"));
    let requests = [exit().delay(HOUR), exit(), held(), held().priority(5), exit().priority(-5)];
    let oldest = scheduler.schedule_all(requests).await.unwrap()[3].id();
    store.sql(&format!("UPDATE workhive_work SET run_at = 1000000 WHERE id = {oldest}")).await;

    let kinds = store.open().await.kinds().await.unwrap();
    let [echo, exit, task] = &kinds[..] else { panic!("{kinds:?}") };
    assert_eq!((echo.kind(), echo.processes(), echo.counts().total()), ("echo", 1, 0));
    assert_eq!((exit.kind(), exit.processes(), exit.counts().get(Pending)), ("exit", 0, 5));
    assert_eq!([Pending, Blocked, Running].map(|state| task.counts().get(state)), [1; 3]);
    assert_eq!((echo.oldest_due(), task.oldest_due()), (None, None));
    let due = exit.oldest_due().unwrap();
    assert_eq!((due.id(), due.due_at()), (oldest, UNIX_EPOCH + SECOND));
    assert!(due.waited() > 365 * DAY);
    assert_eq!(json!(exit)["oldest_due"]["due_at"], "1970-01-01T00:00:01Z");
    assert_eq!(json!(exit)["counts"]["pending"], 5);
}
