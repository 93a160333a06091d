//! The work that the format 1 files in `tests/fixtures/` hold: every state, and every kind of row.

use super::*;

/// Settings under which no poll, lease or pruning changes the store during a test.
pub(crate) fn unhurried() -> SchedulerBuilder {
    settings().poll_interval(DAY).lease(HOUR).retention(Duration::MAX).expedited_quota(1, DAY)
}

fn every_constraint() -> Constraints {
    let all = Constraints::new().network(Network::Any).network(Network::Unmetered).charging();
    all.battery_not_low().storage_not_low().idle().condition("signed-in")
}

/// Starts the scheduler and fills its store. Returns the one attempt that is left running.
pub(crate) async fn store(scheduler: &Scheduler) -> Attempt {
    let mut attempts = Attempts::new();
    attempts.register(scheduler).concurrency(50).rate(100, DAY);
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
    let chains = scheduler.schedule_all(chains).await.unwrap();
    let periodic = [
        WorkRequest::every_with_flex(Task("flex".into()), 10 * HOUR, HOUR),
        WorkRequest::cron(Task("cron".into()), "30 7 * * *", "Europe/Berlin"),
    ];
    scheduler.schedule_all(periodic).await.unwrap();
    scheduler.cancel(Query::all().tag("cancel")).await.unwrap();

    let [backoff, failed, running] = attempts.several().await;
    backoff.retry("the server is down");
    failed.end(Err(WorkError::fail("rejected").with_data(&404)));
    running.set_checkpoint(&3).await.unwrap();
    running.set_progress(&"halfway").await.unwrap();
    until_state(&chains[0].last::<Task>(), Failed).await;
    until_state(&chains[1].last::<Task>(), BackingOff).await;
    running
}

/// Checks that the store holds what [`store`] wrote, and appends the task `new`.
pub(crate) async fn check(scheduler: &Scheduler) {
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
    assert_eq!(all[10].priority(), -3);
    assert_eq!(scheduler.query(Query::all().tag("b")).await.unwrap().items(), &all[10..11]);
    assert!(all[11].is_expedited() && all[12].is_ephemeral() && all[15].is_periodic());

    let appended = scheduler.schedule(task("new").unique("queue", Existing::Append)).await.unwrap();
    assert_eq!(waits(&appended).await, [Why::Parent(all[14].id()), Why::NoWorker]);
}

/// Registers the merger that the stored work names, meets its constraints, and starts the
/// scheduler.
pub(crate) async fn start(scheduler: &Scheduler) {
    scheduler.register_merger("sum", |all: Vec<u32>| Ok(all.iter().sum::<u32>())).unwrap();

    let constrained = everything(scheduler).await[11].id();
    let system = [Network::Any, Network::Unmetered].map(Constraint::Network).into_iter().chain([
        Constraint::Charging,
        Constraint::BatteryNotLow,
        Constraint::StorageNotLow,
        Constraint::Idle,
    ]);
    for constraint in system.chain([Constraint::Condition("signed-in".into())]) {
        scheduler.override_constraint(constraint.clone(), Override::Unmet);
        let info = scheduler.info(constrained).await.unwrap();
        assert!(why(&info).contains(&Why::Constraint(constraint.clone())), "{constraint}");
        scheduler.override_constraint(constraint, Override::Met);
    }
    scheduler.start().await.unwrap();
}
