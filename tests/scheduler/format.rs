//! A stored file of format 1, with every kind of row, which every later version must run to its end.
//!
//! The file and what is expected of it never change. With `WORKHIVE_WRITE_FIXTURE` set, a missing one
//! is made by [`write_fixture`].

use std::path::Path;
use std::sync::mpsc;

use crate::support::*;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1.db");
const WRITTEN_AT: &str = "2026-01-01T00:00Z";

fn unhurried() -> SchedulerBuilder {
    settings().poll_interval(DAY).lease(HOUR).retention(Duration::MAX).expedited_quota(1, DAY)
}

fn every_constraint() -> Constraints {
    let all = Constraints::new().network(Network::Any).network(Network::Unmetered).charging();
    all.battery_not_low().storage_not_low().idle().condition("signed-in")
}

async fn write_fixture() {
    let (store, mut desk) = (SqliteFile::fresh().await, Desk::new());
    let scheduler = store.open_with(unhurried()).await;
    desk.serve(&scheduler).concurrency(50).rate(100, DAY);
    scheduler.start().await.unwrap();

    let parents = Chain::combine([echo(1), echo(2)]);
    let children = Chain::combine([
        task("overwriting"),
        task("array").merger(Merger::array_creating()),
        task("named").merger(Merger::named("sum")),
    ]);
    let chains = [
        Chain::begin_with(task("failed")).then(task("inherited")),
        task("backoff").backoff(Backoff::linear(3 * HOUR).cap(DAY).max_attempts(2)).into(),
        Chain::combine([parents, task("running").long_running().into()]).then(children),
        task("cancelled").delay(DAY).tag("cancel").into(),
        task("delayed 🐝").delay(4 * HOUR).priority(-3).tag("a").tag("b").into(),
        task("constrained").constraints(every_constraint()).expedited(OutOfQuota::Refuse).into(),
        task("ephemeral").delay(DAY).ephemeral().into(),
        Chain::begin_with(task("first").delay(5 * HOUR)).unique("queue", Existing::Keep),
        Chain::begin_with(task("appended")).unique("queue", Existing::Append),
    ];
    scheduler.schedule_all(chains).await.unwrap();
    let periodic = [
        WorkRequest::every_with_flex(Task("flex".into()), 10 * HOUR, HOUR),
        WorkRequest::cron(Task("cron".into()), "30 7 * * *", "Europe/Berlin"),
    ];
    scheduler.schedule_all(periodic).await.unwrap();
    scheduler.cancel(Query::all().tag("cancel")).await.unwrap();

    let [backoff, failed, running] = desk.several().await;
    backoff.retry("the server is down");
    failed.end(Err(WorkError::fail("rejected").with_data(&404)));
    running.set_checkpoint(&3).await.unwrap();
    running.set_progress(&"halfway").await.unwrap();
    crate::common::settle().await;
    store.connect().execute("VACUUM INTO ?1", [FIXTURE]).unwrap();
}

#[test]
fn a_file_of_format_1_opens_and_runs_to_its_end() {
    paused(async {
        let clock = TestDriver::new().await;
        if std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() && !Path::new(FIXTURE).exists() {
            clock.set_time(time(WRITTEN_AT));
            write_fixture().await;
        }
        clock.set_time(time(WRITTEN_AT) + 2 * HOUR);
        let copy = SqliteFile::fresh().await;
        std::fs::write(copy.path(), std::fs::read(FIXTURE).unwrap()).unwrap();
        let scheduler = copy.open_with(unhurried()).await;
        check_what_is_stored(&scheduler).await;
        check_how_it_runs(&scheduler).await;
    });
}

async fn check_what_is_stored(scheduler: &Scheduler) {
    let all = everything(scheduler).await;
    let ended = [Failed, Failed, BackingOff, Succeeded, Succeeded, Running];
    let waiting =
        [Blocked, Blocked, Blocked, Cancelled, Pending, Pending, Pending, Pending, Blocked];
    assert_eq!(states(scheduler).await, [&ended[..], &waiting, &[Pending; 2]].concat());

    assert_eq!(all[0].failure().unwrap().data().unwrap(), Some(404));
    assert_eq!(all[1].failure().unwrap().inherited_from(), Some(all[0].id()));
    assert_eq!(all[2].failure().unwrap().message(), "the server is down");
    assert_eq!(all[4].output().unwrap(), Some(2));
    assert_eq!(all[5].progress().unwrap(), Some(json!("halfway")));
    assert_eq!((all[10].priority(), all[10].scheduled_at()), (-3, time(WRITTEN_AT)));
    assert_eq!(scheduler.query(Query::all().tag("b")).await.unwrap().items(), &all[10..11]);
    assert!(all[11].is_expedited() && all[12].is_ephemeral() && all[15].is_periodic());

    let over_quota = scheduler.schedule(echo(1).expedited(OutOfQuota::Refuse)).await;
    assert_fails(over_quota, Kind::OutOfQuota, "another 79200s");
    let appended = scheduler.schedule(task("new").unique("queue", Existing::Append)).await.unwrap();
    assert_eq!(waits(&appended).await, [Wait::Parent(all[14].id()), Wait::NoWorker]);
}

async fn check_how_it_runs(scheduler: &Scheduler) {
    let (began, (note, notes)) = (tokio::time::Instant::now(), mpsc::channel());
    let note_and_run = move |Task(name), cx: WorkContext| {
        let (minute, input) = (120 + began.elapsed().as_secs() / 60, cx.input::<Value>().unwrap());
        note.send(format!("{minute} {name}, attempt {}, input {input}", cx.attempt())).unwrap();
        async move { Ok(cx.checkpoint()?.unwrap_or(json!(name))) }
    };
    scheduler.register_fn(note_and_run).unwrap();
    scheduler.register_merger("sum", |all: Vec<u32>| Ok(all.iter().sum::<u32>())).unwrap();

    let constrained = everything(scheduler).await[11].id();
    let system = [Network::Any, Network::Unmetered].map(Constraint::Network).into_iter().chain([
        Constraint::Charging,
        Constraint::BatteryNotLow,
        Constraint::StorageNotLow,
        Constraint::Idle,
    ]);
    for constraint in system.chain([Constraint::Condition("signed-in".into())]) {
        scheduler.override_constraint(constraint.clone(), Some(false));
        let info = scheduler.info(constrained).await.unwrap();
        assert!(info.waits_for().contains(&Wait::Constraint(constraint.clone())), "{constraint}");
        scheduler.override_constraint(constraint, Some(true));
    }
    scheduler.start().await.unwrap();
    tokio::time::sleep(18 * HOUR).await;

    let mut runs: Vec<_> = notes.try_iter().collect();
    runs.sort();
    let expected = [
        "1140 flex, attempt 1, input null",
        "120 array, attempt 1, input [1,2,3]",
        "120 constrained, attempt 1, input null",
        "120 named, attempt 1, input 6",
        "120 overwriting, attempt 1, input 3",
        "120 running, attempt 2, input null",
        "180 backoff, attempt 2, input null",
        "240 delayed 🐝, attempt 1, input null",
        "300 appended, attempt 1, input \"first\"",
        "300 first, attempt 1, input null",
        "300 new, attempt 1, input \"appended\"",
        "390 cron, attempt 1, input null",
        "540 flex, attempt 1, input null",
    ];
    assert_eq!(runs, expected);
    let left = scheduler.scheduled().await.unwrap();
    assert_eq!(Vec::from_iter(left.iter().map(WorkInfo::is_periodic)), [true; 2]);
}
