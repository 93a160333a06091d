//! Work that was lost with its process twice in a row runs apart from other such work.

use super::keys::keyed;
use super::support::*;
use crate::common::eventually;

/// Makes all queued work look as if a process had claimed it and died, and waits for its rescue.
async fn lose_everything(store: &impl Fixture, rescuer: &Scheduler) {
    let claim = "UPDATE workhive_work SET state = 3, token = token + 1, attempt = attempt + 1, \
                 node = 7 WHERE state < 2";
    store.sql(claim).await;
    eventually(async || !states(rescuer).await.contains(&Running)).await;
}

/// A started scheduler that rescues work and runs none.
async fn rescuer(store: &impl Fixture) -> Scheduler {
    let rescuer = store.open_with(settings().lease(SHORT_LEASE)).await;
    rescuer.start().await.unwrap();
    rescuer
}

pub(crate) async fn work_that_kills_its_process_fails_alone(store: &impl Fixture) {
    let rescuer = rescuer(store).await;
    let guilty = rescuer.schedule(WorkRequest::once(Exit).backoff(eagerly(3))).await.unwrap();
    let others = (0..19).map(|_| WorkRequest::once(Bystander).backoff(eagerly(3)));
    let others = rescuer.schedule_all(others).await.unwrap();
    for _ in 0..3 {
        assert_eq!(Process::spawn_with_slots(store, 20).exit_code().await, Some(9));
        store.sql("UPDATE workhive_nodes SET lease_until = 0 WHERE offer LIKE '%exit%'").await;
        eventually(async || !states(&rescuer).await.contains(&Running)).await;
    }
    assert_fails(guilty.output().await, Kind::Failed, "died or stalled");

    let _survivor = Process::spawn_with_slots(store, 20);
    for work in &others {
        work.output().await.unwrap();
        assert_eq!(work.info().await.unwrap().attempt(), 3);
    }
}

pub(crate) async fn each_process_runs_one_such_piece_beside_other_work(store: &impl Fixture) {
    let rescuer = rescuer(store).await;
    let all = rescuer.schedule_all([task("a"), keyed("b"), task("c")]).await.unwrap();
    lose_everything(store, &rescuer).await;
    rescuer.schedule_all(["once 1", "once 2"].map(task)).await.unwrap();
    lose_everything(store, &rescuer).await;

    let (first, mut attempts) = store.started().await;
    let [a, once_1, once_2] = attempts.several().await;
    assert_eq!([&a.name, &once_1.name, &once_2.name], ["a", "once 1", "once 2"]);
    round_trip(&first).await;
    assert_eq!(waits(&all[1]).await, [Why::Isolation]);

    let (_second, mut seconds_attempts) = store.started().await;
    let _b = seconds_attempts.next("b").await;
    a.succeed(());
    attempts.next("c").await;
}

pub(crate) async fn an_attempt_that_ends_by_itself_ends_the_isolation(store: &impl Fixture) {
    let rescuer = rescuer(store).await;
    rescuer.schedule_all(["a", "b"].map(|name| task(name).backoff(eagerly(9)))).await.unwrap();
    lose_everything(store, &rescuer).await;
    lose_everything(store, &rescuer).await;

    let (_scheduler, mut attempts) = store.started().await;
    attempts.next("a").await.retry("an ordinary error");
    let [a, b] = attempts.several().await;
    assert_eq!((a.attempt(), b.attempt()), (4, 3));
}
