//! Processes that share a store, die or stall, and the leases that tell them apart.

use futures::future::join_all;

use super::support::*;
use crate::common::gate;

pub(crate) async fn eight_processes_open_an_empty_store_together(store: &impl Fixture) {
    let processes = join_all([(); 8].map(|()| Process::spawn(store).started())).await;
    let work = store.open().await.schedule(echo(1)).await.unwrap();
    work.output().await.unwrap();
    assert_eq!(join_all(processes.into_iter().map(Process::finish)).await.concat(), [work.id()]);
}

pub(crate) async fn processes_that_share_a_store_claim_each_attempt_once(store: &impl Fixture) {
    let scheduler = store.open().await;
    let processes = join_all([(); 3].map(|()| Process::spawn(store).started())).await;
    let all = scheduler.schedule_all((0..400).map(echo)).await.unwrap();
    for work in &all {
        work.output().await.unwrap();
    }
    let mut ran = join_all(processes.into_iter().map(Process::finish)).await.concat();
    ran.sort();
    assert_eq!(ran, Vec::from_iter(all.iter().map(Scheduled::id)));
}

pub(crate) async fn a_killed_process_has_its_work_rescued_from_the_checkpoint(
    store: &impl Fixture,
) {
    let scheduler = store.open_with(settings().lease(SHORT_LEASE)).await;
    let work = scheduler.schedule(task("a").backoff(Backoff::linear(HOUR))).await.unwrap();
    let process = Process::spawn(store);
    until(&work, |info| info.progress::<String>().unwrap().is_some()).await;
    process.kill().await;

    let attempt = Attempts::start(&scheduler).await.next("a").await;
    assert_eq!((attempt.attempt(), attempt.checkpoint().unwrap()), (2, Some(json!("halfway"))));
    assert_says(work.info().await.unwrap().failure().unwrap(), "lease ran out");
}

pub(crate) async fn a_restart_under_the_same_process_id_rescues_its_work(store: &impl Fixture) {
    let before = Elsewhere::open(store).await;
    let mut attempts = Attempts::start(&before.scheduler).await;
    let id = before.scheduler.schedule(task("a")).await.unwrap().id();
    let _cut_off = attempts.next("a").await;
    before.kill().await;

    let (_after, mut attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let attempt = attempts.next("a").await;
    assert_eq!((attempt.id(), attempt.attempt()), (id, 2));
}

pub(crate) async fn a_success_reported_after_the_lease_is_refused(store: &impl Fixture) {
    let (stalled, (gate, latch)) = (Elsewhere::open(store).await, gate());
    let latch = std::sync::Mutex::new(Some(latch));
    let stall = move |Task(_), _| {
        latch.lock().unwrap().take().unwrap().pass_blocking();
        async { Ok(json!("stale")) }
    };
    stalled.scheduler.register_fn(stall).unwrap();
    stalled.scheduler.start().await.unwrap();
    let successor = store.open_with(settings().lease(3 * SECOND)).await;
    let work = successor.schedule(task("a")).await.unwrap();
    let gate = gate.reached().await;

    let attempt = Attempts::start(&successor).await.next("a").await;
    gate.open();
    Logs::current().line_with("outcomes were not recorded").await;
    assert_eq!(state(&work).await, Running);
    attempt.succeed("fresh");
    assert_eq!(work.output().await.unwrap(), "fresh");
}

pub(crate) async fn work_that_runs_for_ten_leases_is_not_rescued(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let work = scheduler.schedule(task("a").long_running()).await.unwrap();
    let attempt = attempts.next("a").await;
    let (_rival, mut rivals_attempts) = store.started_with(settings().lease(SHORT_LEASE)).await;

    let stopped = tokio::time::timeout(10 * SHORT_LEASE, attempt.stopped()).await;
    assert_eq!(stopped.ok(), None);
    attempt.succeed(());
    assert_eq!(until_state(&work, Succeeded).await.attempt(), 1);
    rivals_attempts.assert_empty();
}

pub(crate) async fn work_that_kills_its_process_each_time_ends_as_failed(store: &impl Fixture) {
    let (rescuer, _) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let work = rescuer.schedule(WorkRequest::once(Exit).backoff(eagerly(2))).await.unwrap();
    let codes = join_all([(); 2].map(|()| Process::spawn(store).exit_code())).await;
    assert_eq!(codes, [Some(9); 2]);
    assert_fails(work.output().await, Kind::Failed, "died or stalled");
    assert_eq!(work.info().await.unwrap().attempt(), 2);
}

pub(crate) async fn ephemeral_work_runs_only_where_it_was_scheduled(store: &impl Fixture) {
    let (other, mut others_attempts) = store.started().await;
    let owner = store.open().await;
    let work = owner.schedule(task("mine").ephemeral()).await.unwrap();
    round_trip(&other).await;
    assert_eq!(state(&work).await, Pending);
    Attempts::start(&owner).await.next("mine").await;
    others_attempts.assert_empty();
}

pub(crate) async fn ephemeral_work_is_swept_once_its_process_is_gone(store: &impl Fixture) {
    let (sweeper, _) = store.started_with(settings().lease(SHORT_LEASE)).await;
    let survivor = store.open().await.schedule(task("alive").ephemeral()).await.unwrap();
    let owner = Elsewhere::open(store).await;
    let chain = Chain::begin_with(task("mine").ephemeral()).then(task("child"));
    let ids = owner.scheduler.schedule(chain).await.unwrap().ids().to_vec();
    owner.kill().await;

    let swept = sweeper.work::<Task>(ids[0]).output().await;
    assert_fails(swept, Kind::Cancelled, "its process is gone");
    assert_eq!(sweeper.info(ids[1]).await.unwrap().state(), Cancelled);
    assert_eq!(state(&survivor).await, Pending);
}
