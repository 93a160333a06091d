//! The scheduler without the feature `device-constraints`. `--all-features` leaves these tests out:
//!
//! ```sh
//! cargo test --features sqlite-store --test without_sensors
//! ```

#![cfg(not(feature = "device-constraints"))]

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use workhive::scheduler::{
    Constraint, Constraints, Network, Override, Scheduled, Scheduler, StopReason, Wait, Work,
    WorkContext, WorkRequest, WorkResult, WorkState,
};

#[derive(Work, Serialize, Deserialize)]
#[work(id = "upload")]
struct Upload;

async fn started() -> Scheduler {
    let scheduler = Scheduler::in_memory().await.unwrap();
    scheduler.register_fn(async |Upload, _| Ok(())).unwrap();
    scheduler.start().await.unwrap();
    scheduler
}

async fn schedule(scheduler: &Scheduler, constraints: Constraints) -> Scheduled<Upload> {
    scheduler.schedule(WorkRequest::once(Upload).constraints(constraints)).await.unwrap()
}

async fn in_time<F: Future>(future: F) -> F::Output {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it is stuck")
}

#[tokio::test]
async fn work_that_needs_a_sensor_waits_says_why_and_is_warned_of_once() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let log = Arc::new(file.reopen().unwrap());
    // The subscriber is global, so that no other test's thread finds the warning's call site
    // disabled. Thread names tell the tests' lines apart.
    let subscriber = tracing_subscriber::fmt().with_thread_names(true).with_writer(log);
    tracing::subscriber::set_global_default(subscriber.finish()).unwrap();

    let scheduler = started().await;
    let none = Constraints::new;
    let all = [
        none().network(Network::Any),
        none().charging(),
        none().battery_not_low(),
        none().storage_not_low(),
        none().idle(),
    ];
    for constraints in all {
        let work = schedule(&scheduler, constraints).await;
        // Work that is claimed after it shows that it was passed over, and that it holds up nothing.
        in_time(schedule(&scheduler, none()).await.output()).await.unwrap();
        let info = work.info().await.unwrap();
        assert_eq!((info.state(), info.attempt()), (WorkState::Pending, 0));
        let [wait @ Wait::NoSensor { .. }] = info.waits_for() else { panic!("{info:?}") };
        assert!(wait.to_string().contains("`device-constraints`"), "{wait}");
        assert_eq!(serde_json::to_value(wait).unwrap()["reason"], "no_sensor");
    }
    scheduler.shutdown(Duration::ZERO).await.unwrap();

    let text = std::fs::read_to_string(file).unwrap();
    let own = text.lines().filter(|line| line.contains("is_warned_of_once"));
    assert_eq!(own.filter(|line| line.contains("`device-constraints`")).count(), 1, "{text}");
}

#[tokio::test]
async fn named_conditions_and_overrides_work() {
    let scheduler = started().await;
    scheduler.override_constraint(Constraint::Charging, Override::Unmet);
    let work = schedule(&scheduler, Constraints::new().charging().condition("signed-in")).await;
    let unmet = [Constraint::Charging, Constraint::Condition("signed-in".into())];
    assert_eq!(work.info().await.unwrap().waits_for(), unmet.map(Wait::Constraint));

    scheduler.set_condition("signed-in", true);
    scheduler.override_constraint(Constraint::Charging, Override::Met);
    in_time(work.output()).await.unwrap();
}

#[tokio::test]
async fn clearing_an_override_stops_the_work_that_it_let_run() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let (report, mut reports) = tokio::sync::mpsc::unbounded_channel();
    let run = move |Upload, cx: WorkContext| {
        let report = report.clone();
        async move {
            report.send(None).unwrap();
            report.send(Some(cx.stopped().await)).unwrap();
            WorkResult::Ok(())
        }
    };
    scheduler.register_fn(run).unwrap();
    scheduler.override_constraint(Constraint::Idle, Override::Met);
    scheduler.start().await.unwrap();
    schedule(&scheduler, Constraints::new().idle()).await;
    assert_eq!(in_time(reports.recv()).await, Some(None));

    scheduler.override_constraint(Constraint::Idle, Override::Clear);
    let lost = StopReason::ConstraintLost(Constraint::Idle);
    assert_eq!(in_time(reports.recv()).await, Some(Some(lost)));
}
