//! Work that waits for something to hold, and is stopped when it no longer does.

use super::support::*;

fn signed_in() -> Constraints {
    Constraints::new().condition("signed-in")
}

pub(crate) async fn work_waits_for_every_constraint_and_names_each(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let mut unmet = vec![
        Constraint::Network(Network::Any),
        Constraint::Network(Network::Unmetered),
        Constraint::Charging,
        Constraint::BatteryNotLow,
        Constraint::StorageNotLow,
        Constraint::Idle,
        Constraint::Condition("signed-in".into()),
    ];
    unmet.iter().for_each(|it| scheduler.override_constraint(it.clone(), Override::Unmet));
    let all = signed_in().network(Network::Any).network(Network::Unmetered);
    let all = all.charging().battery_not_low().storage_not_low().idle();
    let work = scheduler.schedule(task("a").constraints(all)).await.unwrap();

    while !unmet.is_empty() {
        round_trip(&scheduler).await;
        assert_eq!(waits(&work).await, Vec::from_iter(unmet.iter().cloned().map(Why::Constraint)));
        scheduler.override_constraint(unmet.remove(0), Override::Met);
    }
    assert_eq!(attempts.next("a").await.id(), work.id());
}

pub(crate) async fn losing_one_mid_run_requeues_without_using_an_attempt(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let request = task("a").constraints(signed_in()).backoff(eagerly(1));
    let work = scheduler.schedule(request).await.unwrap();
    for round in 0..3 {
        scheduler.set_condition("signed-in", true);
        let attempt = attempts.next("a").await;
        assert_eq!((attempt.attempt(), attempt.checkpoint().unwrap().unwrap_or(0)), (1, round));

        scheduler.set_condition("signed-in", false);
        let lost = StopReason::ConstraintLost(Constraint::Condition("signed-in".into()));
        assert_eq!(attempt.stopped().await, lost);
        attempt.set_checkpoint(&(round + 1)).await.unwrap();
        drop(attempt);
        let info = until_state(&work, Pending).await;
        assert_eq!((info.attempt(), info.failure()), (0, None));
    }
}

pub(crate) async fn losing_one_stops_only_the_work_that_needs_it(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    scheduler.set_condition("signed-in", true);
    scheduler.schedule_all([task("a").constraints(signed_in()), task("b")]).await.unwrap();
    let [a, b] = attempts.several().await;
    scheduler.set_condition("signed-in", false);
    assert_eq!((a.check().is_err(), b.check()), (true, Ok(())));
}

pub(crate) async fn each_process_judges_constraints_for_itself(store: &impl Fixture) {
    let (here, mut idle_attempts) = store.started().await;
    let (there, mut attempts) = store.started().await;
    there.set_condition("signed-in", true);
    here.schedule(task("a").constraints(signed_in())).await.unwrap();
    attempts.next("a").await;
    idle_attempts.assert_empty();
}

pub(crate) async fn work_that_cannot_run_does_not_hold_up_the_rest(store: &impl Fixture) {
    let (scheduler, _) = store.started_with(settings().concurrency(1)).await;
    let stuck = (0..1_200).map(|n| echo(n).constraints(signed_in()).priority(i8::MAX));
    scheduler.schedule_all(stuck).await.unwrap();
    round_trip(&scheduler).await;
    assert_eq!(scheduler.scheduled().await.unwrap().len(), 1_200);
}
