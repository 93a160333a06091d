//! Claiming from a long backlog of short work, and among many named conditions.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use tokio::task::yield_now;

use super::support::*;

async fn all_finished(scheduler: &Scheduler) {
    while !scheduler.scheduled().await.unwrap().is_empty() {
        round_trip(scheduler).await;
    }
}

pub(crate) async fn short_work_runs_once_and_within_the_concurrency(store: &impl Fixture) {
    let scheduler = store.open_with(settings().concurrency(20)).await;
    let (running, seen) = (Arc::new(AtomicUsize::new(0)), Arc::new(Mutex::new(Vec::new())));
    let noted = seen.clone();
    let count = move |Echo(value), cx: WorkContext| {
        let (running, noted) = (running.clone(), noted.clone());
        async move {
            noted.lock().unwrap().push((cx.id(), cx.attempt(), running.fetch_add(1, SeqCst)));
            yield_now().await;
            running.fetch_sub(1, SeqCst);
            Ok(value)
        }
    };
    scheduler.register_fn(count).unwrap();
    let all = scheduler.schedule_all((0..3_000).map(echo)).await.unwrap();
    scheduler.start().await.unwrap();
    all_finished(&scheduler).await;

    let mut seen = seen.lock().unwrap().clone();
    seen.sort_unstable();
    assert!(seen.iter().map(|(id, ..)| *id).take(3_000).eq(all.iter().map(Scheduled::id)));
    assert!(seen.iter().all(|(_, attempt, others)| *attempt == 1 && *others < 20));
}

/// One item of the backlog schedules urgent work and pauses its own kind. Only what was claimed by
/// then may still run, which the store shows.
pub(crate) async fn a_pause_and_urgent_work_interrupt_a_backlog(store: &impl Fixture) {
    let (scheduler, mut attempts) =
        (store.open_with(settings().concurrency(20)).await, Attempts::new());
    let interrupt = async |Backlog(n), cx: WorkContext| {
        if n == 500 {
            cx.scheduler()?.pause(Backlog::KIND).await?;
            cx.scheduler()?.schedule(task("urgent").priority(1)).await?;
        }
        Ok(())
    };
    scheduler.register_fn(interrupt).unwrap();
    attempts.register(&scheduler);
    scheduler.schedule_all((0..5_000).map(|n| WorkRequest::once(Backlog(n)))).await.unwrap();
    scheduler.start().await.unwrap();

    attempts.next("urgent").await.succeed(());
    let pending = async || {
        round_trip(&scheduler).await;
        scheduler.counts(Query::all().kind(Backlog::KIND)).await.unwrap().get(Pending)
    };
    let left = pending().await;
    assert!(left > 0);
    assert_eq!(pending().await, left);
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "backlog")]
struct Backlog(u32);

fn needing(name: &str) -> WorkRequest<Task> {
    task(name).constraints(Constraints::new().condition(name))
}

/// A started scheduler with 300 pieces of work, each of which waits for a condition of its own.
async fn with_many_conditions(store: &impl Fixture) -> (Scheduler, Attempts) {
    let scheduler = store.open_with(settings().concurrency(4)).await;
    scheduler.schedule_all((0..300).map(|n| needing(&format!("c{n}")))).await.unwrap();
    let attempts = Attempts::start(&scheduler).await;
    round_trip(&scheduler).await;
    (scheduler, attempts)
}

pub(crate) async fn among_many_conditions_each_releases_its_own_work(store: &impl Fixture) {
    let (scheduler, mut attempts) = with_many_conditions(store).await;
    for name in ["c7", "c299", "c0"] {
        scheduler.set_condition(name, true);
        attempts.next(name).await.succeed(());
    }
    for name in ["a \"quoted\" one", "condition:", "~", "🐝"] {
        scheduler.set_condition(name, true);
        scheduler.schedule(needing(name).delay(5 * MILLISECOND)).await.unwrap();
        attempts.next(name).await.succeed(());
    }
    scheduler.override_constraint(Constraint::Charging, Override::Unmet);
    let both = Constraints::new().charging().condition("c7");
    scheduler.schedule(task("both").constraints(both)).await.unwrap();
    round_trip(&scheduler).await;
    attempts.assert_empty();
    scheduler.override_constraint(Constraint::Charging, Override::Met);
    attempts.next("both").await;
}

pub(crate) async fn among_many_conditions_another_process_s_work_is_found(store: &impl Fixture) {
    let (scheduler, mut attempts) = with_many_conditions(store).await;
    scheduler.set_condition("new", true);
    store.open().await.schedule(needing("new")).await.unwrap();
    attempts.next("new").await;
}

pub(crate) async fn among_many_conditions_that_hold_the_order_is_kept(store: &impl Fixture) {
    let (scheduler, mut attempts) = with_many_conditions(store).await;
    scheduler.pause(Pause::All).await.unwrap();
    (0..300).for_each(|n| scheduler.set_condition(format!("c{n}"), true));
    scheduler.resume(Pause::All).await.unwrap();
    let mut begun = Vec::new();
    for _ in 0..300 {
        let attempt = attempts.any().await;
        begun.push(attempt.name[1..].parse::<usize>().unwrap());
        attempt.succeed(());
    }
    // The attempts of the four slots begin in any order among themselves.
    assert!(begun.iter().enumerate().all(|(place, n)| *n < place + 4), "{begun:?}");
}
