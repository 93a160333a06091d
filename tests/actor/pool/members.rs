//! Picking a pool's members, resizing it, and replacing the dead.

use std::collections::HashSet;

use futures::future::try_join_all;
use workhive::{Actor, Hive, Pool, Supervisor, Terminate, Worker, WorkerId};

use crate::common::{MINUTE, occupy, settle, state_of, unstuck};
use crate::support::{Journal, Subject, crash, ping};

fn counters(size: usize) -> Pool<Worker<u32>> {
    Pool::new(size, || Worker::spawn(0))
}

fn owners(pool: &Pool<Worker<u32>>) -> Vec<WorkerId> {
    (0..1000).map(|key| pool.by_key(&key).id()).collect()
}

#[tokio::test(start_paused = true)]
async fn round_robin_takes_each_member_in_order_across_clones() {
    let pool = counters(3);
    let picks = Vec::from_iter((0..6).map(|_| pool.clone().round_robin().id()));
    assert_eq!(picks, pool.broadcast(Worker::id).repeat(2));
}

#[tokio::test(start_paused = true)]
async fn least_loaded_counts_running_and_queued_jobs() {
    let pool = counters(3);
    let members = pool.broadcast(Worker::clone);
    let _busy = (occupy(&members[0]).await, occupy(&members[2]).await);
    assert!((0..6).all(|_| pool.least_loaded().id() == members[1].id()));

    let _also_busy = occupy(&members[1]).await;
    members[..2].iter().for_each(|member| drop(member.execute((), |_, ()| ())));
    assert!((0..6).all(|_| pool.least_loaded().id() == members[2].id()));
}

#[tokio::test(start_paused = true)]
async fn least_loaded_spreads_over_equals() {
    let pool = counters(3);
    assert_eq!(HashSet::<_>::from_iter((0..3).map(|_| pool.least_loaded().id())).len(), 3);
}

#[tokio::test(start_paused = true)]
async fn keys_keep_their_member_and_spread_evenly() {
    let pool = counters(4);
    let before = owners(&pool);
    assert_eq!(before, owners(&pool));
    for id in pool.broadcast(Worker::id) {
        let share = before.iter().filter(|owner| **owner == id).count();
        assert!((190..=310).contains(&share), "a member has {share} of 1000 keys");
    }
}

#[tokio::test(start_paused = true)]
async fn growing_moves_keys_only_to_the_new_member_and_shrinking_moves_them_back() {
    let pool = counters(4);
    let before = owners(&pool);
    pool.resize(5).await;
    let new = pool.broadcast(Worker::id)[4];
    let moved = Vec::from_iter(owners(&pool).into_iter().zip(&before).filter(|(a, b)| a != *b));
    assert!(moved.iter().all(|(owner, _)| *owner == new));
    assert!((140..=260).contains(&moved.len()), "{} of 1000 keys moved", moved.len());

    pool.resize(4).await;
    assert_eq!(owners(&pool), before);
}

#[tokio::test(start_paused = true)]
async fn a_broadcast_reaches_every_member_once() {
    let pool = counters(3);
    try_join_all(pool.broadcast(|member| member.execute(2, |sum, n| *sum += n))).await.unwrap();
    let sums = pool.broadcast(|member| member.execute((), |sum, ()| *sum));
    assert_eq!(try_join_all(sums).await.unwrap(), [2, 2, 2]);
}

#[tokio::test(start_paused = true)]
async fn removed_members_finish_their_jobs_and_stop() {
    let pool = counters(3);
    let jobs = pool.broadcast(|member| member.execute((), |_, ()| ()));
    pool.resize(1).await;
    try_join_all(jobs).await.unwrap();
    settle().await;
    assert_eq!((pool.size(), Hive::current().snapshot().len()), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn the_members_drain_with_the_last_clone_of_the_pool() {
    let pool = counters(2);
    pool.by_key("a");
    pool.resize(3).await;
    let clone = pool.clone();
    drop(pool);
    settle().await;
    assert_eq!(Hive::current().snapshot().len(), 3);
    drop(clone);
    settle().await;
    assert_eq!(Hive::current().snapshot().len(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_dead_member_is_replaced_however_it_is_picked() {
    let pool = counters(1);
    let picks: [&dyn Fn() -> Worker<u32>; 4] = [
        &|| pool.round_robin().clone(),
        &|| pool.least_loaded().clone(),
        &|| pool.by_key("a").clone(),
        &|| pool.broadcast(Worker::clone).remove(0),
    ];
    for pick in picks {
        let dead = pool.round_robin();
        crash(&dead).await.unwrap_err();
        unstuck(ping(&pick())).await.unwrap();
        assert_eq!(pool.size(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_member_that_the_hives_shutdown_stops_is_not_replaced() {
    let journal = Journal::default();
    let (stopping, factory) = (journal.gate("a stop"), journal.factory("a"));
    let pool: Pool<Worker<Subject>> = Pool::new(1, move || factory().spawn());
    let (member, picker) = (pool.round_robin().id(), Worker::builder().stop_last().spawn(()));
    let shutdown = Hive::current().shutdown(MINUTE);

    let stopping = stopping.reached().await;
    let picked = picker.call(pool.clone(), |(), pool| pool.round_robin().id()).await.unwrap();
    assert_eq!([picked, pool.round_robin().id()], [member; 2]);
    stopping.open();
    assert!(shutdown.await.cut_off().is_empty());
    ping(&pool.round_robin()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_member_that_dies_during_the_hives_shutdown_is_replaced_for_work_in_flight() {
    let job = Worker::spawn(()).execute_async(counters(1), async |(), pool| {
        crash(&pool.round_robin()).await.unwrap_err();
        ping(&pool.round_robin()).await
    });
    assert!(Hive::current().shutdown(MINUTE).await.cut_off().is_empty());
    job.await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_plain_thread_can_cause_a_replacement() {
    let pool = counters(1);
    pool.by_key("a").terminate(Terminate::Now).await;
    let picked = std::thread::spawn(move || pool.by_key("a").clone()).join().unwrap();
    assert_eq!(state_of(&picked).await, 0);
}

#[tokio::test(start_paused = true)]
async fn supervised_members_keep_their_queued_jobs_across_a_panic() {
    let (supervisor, journal) = (Supervisor::builder().spawn(), Journal::default());
    let pool: Pool<Worker<Subject>> =
        Pool::new(2, move || supervisor.supervise(journal.factory("a")));
    crash(&pool.by_key("k"));
    assert_eq!(pool.by_key("k").call(1, Subject::see).await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn thread_members_block_side_by_side() {
    let pool = Pool::new(3, || Worker::builder().spawn_thread(|| ()).unwrap());
    let barrier = std::sync::Arc::new(std::sync::Barrier::new(3));
    let meet = |_| pool.round_robin().execute(barrier.clone(), |(), all| all.wait().is_leader());
    let leaders = try_join_all((0..3).map(meet)).await.unwrap();
    assert_eq!(leaders.into_iter().filter(|leads| *leads).count(), 1);
}

#[tokio::test]
#[should_panic = "at least 1"]
async fn an_empty_pool_is_refused() {
    counters(0);
}

#[tokio::test]
#[should_panic = "at least 1"]
async fn resizing_to_nothing_is_refused() {
    counters(1).resize(0).await;
}

#[tokio::test(start_paused = true)]
async fn least_loaded_passes_over_a_member_in_backoff_unless_all_are() {
    let backoff = std::time::Duration::from_secs(60);
    let (journal, supervisor) =
        (Journal::default(), Supervisor::builder().backoff(backoff, backoff).spawn());
    let pool = Pool::new(2, move || supervisor.supervise(journal.factory::<workhive::OnTask>("a")));
    let members = pool.broadcast(Worker::clone);
    crash(&members[0]).await.unwrap_err();
    let busy = occupy(&members[1]).await;
    for _ in 0..10 {
        pool.least_loaded().execute((), |_, ()| ());
    }
    assert_eq!((members[0].info().queued(), members[1].info().queued()), (0, 10));

    busy.open();
    crash(&members[1]).await.unwrap_err();
    crate::common::settle().await;
    assert_ne!(pool.least_loaded().id(), pool.least_loaded().id());
}
