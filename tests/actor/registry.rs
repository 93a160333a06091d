//! Finding actors by name, and one actor per key.

use std::hash::Hash;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use futures::FutureExt;
use futures::future::try_join_all;
use tokio::time::{Instant, sleep};
use workhive::{Actor, AnyWorker, Handle, Registry, Supervisor, Terminate, Worker};

use crate::common::{
    Drops, HOUR, MINUTE, SECOND, Token, assert_says, occupy, runtime, settle, state_of, unstuck,
};
use crate::support::{Act, Journal, Subject, crash, live_tasks, ping};

type Numbers = Registry<Worker<u32>>;
type Subjects = Registry<Worker<Subject>>;

fn keys_of<H: Handle, K: Clone + Eq + Hash + Send + Sync + 'static>(
    registry: &Registry<H, K>,
) -> Vec<K> {
    registry.snapshot().into_iter().map(|(key, _)| key).collect()
}

#[tokio::test(start_paused = true)]
async fn a_registered_worker_is_found_from_anywhere_and_kept_alive() {
    Numbers::current().register("answer", &Worker::spawn(42)).unwrap();
    settle().await;
    let found = tokio::spawn(async { Numbers::current().get("answer") }).await.unwrap();
    assert_eq!(state_of(&found.unwrap()).await, 42);
    assert_eq!(keys_of(&Numbers::current()), ["answer"]);
    assert!(Numbers::current().get("question").is_none());
}

#[test]
fn each_type_of_handle_and_each_runtime_has_names_of_its_own() {
    let first = runtime();
    first.block_on(async {
        Numbers::current().register("a", &Worker::spawn(1)).unwrap();
        assert!(Registry::<Worker<u8>>::current().get("a").is_none());
    });
    assert!(runtime().block_on(async { Numbers::current().get("a") }).is_none());
}

#[tokio::test(start_paused = true)]
async fn a_new_registry_shares_its_keys_only_with_its_clones_and_lets_go_with_the_last() {
    let own = Numbers::new();
    own.set_idle_timeout(HOUR);
    let stopped = own.get_or_spawn("a", || Worker::spawn(1)).await.stopped();
    assert!(Numbers::new().is_empty() && Numbers::current().is_empty());

    let clone = own.clone();
    drop(own);
    settle().await;
    assert!(clone.get("a").is_some());
    drop(clone);
    unstuck(stopped).await;
}

#[tokio::test]
async fn a_registry_of_untyped_handles_holds_any_actor() {
    let all = Registry::<AnyWorker>::new();
    all.register("number", &Worker::spawn(1_u8).into()).unwrap();
    all.register("text", &Worker::spawn("a").into()).unwrap();
    assert!(all.get("number").unwrap().downcast::<u8>().is_some());
    assert!(all.get("text").unwrap().downcast::<&str>().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_name_is_refused_to_a_second_worker_but_not_to_its_holder() {
    let (names, holder) = (Numbers::current(), Worker::builder().name("holder").spawn(1));
    names.register("a", &holder).unwrap();
    names.register("a", &holder).unwrap();
    assert_says(names.register("a", &Worker::spawn(2)).unwrap_err(), "taken by worker \"holder\"");
    assert_eq!(names.get("a"), Some(holder));
}

#[tokio::test(start_paused = true)]
async fn a_name_is_free_again_when_its_actor_fails_to_start_panics_or_stops() {
    let (names, journal) = (Subjects::current(), Journal::default());
    journal.script("unfit start", Act::Fail);
    let actors = ["unfit", "crashing", "stopping"].map(|name| {
        let actor = journal.subject(name).spawn();
        names.register(name, &actor).unwrap();
        actor
    });
    crash(&actors[1]);
    actors[2].terminate(Terminate::Drain);
    for actor in actors {
        actor.stopped().await;
    }
    assert_eq!(keys_of(&names), [""; 0]);
    names.register("unfit", &journal.subject("fit").spawn()).unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_end_of_a_names_last_holder_does_not_evict_the_next() {
    let (names, old, new) = (Numbers::current(), Worker::spawn(1), Worker::spawn(2));
    names.register("a", &old).unwrap();
    let busy = occupy(&old).await;
    let stopped = old.terminate(Terminate::Drain);
    assert!(names.get("a").is_none());

    names.register("a", &new).unwrap();
    busy.open();
    stopped.await;
    assert_eq!(names.get("a"), Some(new));
}

#[tokio::test(start_paused = true)]
async fn a_name_outlives_a_restart() {
    let child = Journal::default().child(&Supervisor::builder().spawn(), "a").await;
    Subjects::current().register("a", &child).unwrap();
    crash(&child);
    ping(&child).await.unwrap();
    assert_eq!(Subjects::current().get("a"), Some(child));
}

#[tokio::test(start_paused = true)]
async fn a_removed_worker_lives_as_long_as_its_other_handles() {
    let names = Numbers::current();
    names.set_idle_timeout(SECOND);
    names.register("a", &Worker::spawn(1)).unwrap();
    let removed = names.remove("a").unwrap();
    assert!(names.remove("a").is_none());
    sleep(MINUTE).await;
    assert_eq!(state_of(&removed).await, 1);

    let stopped = removed.stopped();
    drop(removed);
    unstuck(stopped).await;
}

#[tokio::test(start_paused = true)]
async fn get_or_spawn_makes_one_worker_for_each_key() {
    let accounts = Registry::<Worker<u32>, u64>::current();
    let first = accounts.get_or_spawn(&1, || Worker::spawn(10)).await;
    assert_eq!(accounts.get_or_spawn(&1, || unreachable!()).await, first);
    assert_ne!(accounts.get_or_spawn(&2, || Worker::spawn(20)).await, first);
}

#[tokio::test(start_paused = true)]
async fn a_successor_is_spawned_only_after_the_stop_hook_of_the_last_holder() {
    let (names, journal) = (Subjects::current(), Journal::default());
    let stopping = journal.gate("old stop");
    let old = names.get_or_spawn("a", || journal.subject("old").spawn()).await;
    old.terminate(Terminate::Drain);
    let new = journal.subject("new");
    let successor = tokio::spawn(async move { names.get_or_spawn("a", || new.spawn()).await });
    settle().await;
    assert_eq!(journal.take(), "old start, old stop Drained");

    stopping.open();
    ping(&successor.await.unwrap()).await.unwrap();
    assert_eq!(journal.take(), "new start");
}

#[tokio::test(start_paused = true)]
async fn a_stopping_worker_that_asks_for_its_own_key_gets_itself() {
    let old = Numbers::current().get_or_spawn("a", || Worker::spawn(1)).await;
    let found = old.execute_async((), async |_, ()| {
        Numbers::current().get_or_spawn("a", || Worker::spawn(2)).await
    });
    old.terminate(Terminate::Drain);
    assert_eq!(unstuck(found).await.unwrap(), old);
}

#[tokio::test(start_paused = true)]
async fn spawning_may_use_the_registry_for_other_keys() {
    let keys = Registry::<Worker<u32>, u32>::current();
    let spawn = || {
        (1..1000).for_each(|key| keys.register(&key, &Worker::spawn(key)).unwrap());
        Worker::spawn(0)
    };
    keys.get_or_spawn(&0, spawn).await;
    assert_eq!(keys_of(&keys).len(), 1000);
}

#[tokio::test(start_paused = true)]
async fn a_spawn_that_panics_leaves_nothing_behind() {
    let (keys, key) = (Registry::<Worker<u32>, Arc<u8>>::current(), Arc::new(7));
    let spawning = AssertUnwindSafe(keys.get_or_spawn(&key, || panic!("boom")));
    assert!(spawning.catch_unwind().await.is_err());
    assert_eq!(Arc::strong_count(&key), 1);
    assert_eq!(state_of(&keys.get_or_spawn(&key, || Worker::spawn(1)).await).await, 1);
}

#[tokio::test(start_paused = true)]
async fn an_idle_worker_drains_within_an_eighth_past_the_timeout() {
    let names = Numbers::current();
    names.set_idle_timeout(8 * MINUTE);
    let before = live_tasks();
    let worker = names.get_or_spawn("a", || Worker::spawn(0)).await;
    sleep(90 * SECOND).await;
    ping(&worker).await.unwrap();

    let last_used = Instant::now();
    worker.stopped().await;
    assert!((8 * MINUTE..=9 * MINUTE).contains(&last_used.elapsed()), "{:?}", last_used.elapsed());
    assert_eq!((keys_of(&names).len(), live_tasks()), (0, before));
}

#[tokio::test(start_paused = true)]
async fn the_idle_timeout_holds_for_whatever_is_added_to_the_table_later() {
    let names = Numbers::current();
    names.register("before", &Worker::spawn(0)).unwrap();
    Numbers::current().set_idle_timeout(MINUTE);
    names.register("after", &Worker::spawn(0)).unwrap();
    sleep(HOUR).await;
    assert_eq!(keys_of(&names), ["before"]);
}

#[tokio::test(start_paused = true)]
async fn look_ups_and_a_long_job_both_count_as_use() {
    let names = Numbers::current();
    names.set_idle_timeout(MINUTE);
    let worker = names.get_or_spawn("a", || Worker::spawn(0)).await;
    for _ in 0..10 {
        sleep(MINUTE - SECOND).await;
        assert!(names.get("a").is_some());
    }
    let busy = occupy(&worker).await;
    sleep(HOUR).await;
    busy.open();
    sleep(MINUTE - SECOND).await;
    assert!(!worker.is_closed());
}

/// A child under the key `a`, in a table with an idle time-out of a minute.
async fn keyed_child(journal: &Journal, backoff: Duration) -> (Subjects, Worker<Subject>) {
    let settings = Supervisor::builder().max_restarts(usize::MAX, SECOND).backoff(backoff, backoff);
    let names = Subjects::new();
    names.set_idle_timeout(MINUTE);
    let child = names.get_or_spawn("a", || settings.spawn().supervise(journal.factory("a"))).await;
    (names, child)
}

#[tokio::test(start_paused = true)]
async fn a_child_that_cannot_start_idles_out_and_lets_go_of_its_jobs() {
    for jobs in [0, 2] {
        let (journal, drops) = (Journal::default(), Drops::default());
        (0..1000).for_each(|_| journal.script("a start", Act::Fail));
        let (names, child) = keyed_child(&journal, SECOND).await;
        for _ in 0..jobs {
            child.call(drops.token(), |_, _| ()).timeout(SECOND).await.unwrap_err();
        }
        sleep(2 * MINUTE).await;
        assert_eq!((names.len(), drops.count()), (0, jobs));
    }
}

#[tokio::test(start_paused = true)]
async fn a_job_outlasts_the_idle_timeout_in_a_long_backoff_and_in_a_slow_start() {
    let journal = Journal::default();
    journal.script("a start", Act::Fail);
    let starting = journal.gate("a start");
    let (_names, child) = keyed_child(&journal, HOUR).await;
    let queued = child.execute(1, Subject::see);
    sleep(2 * HOUR).await;
    starting.open();
    assert_eq!(queued.await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_tells_whose_actor_is_busy_and_keeps_none_from_idling() {
    let names = Numbers::current();
    names.set_idle_timeout(MINUTE);
    let busy = names.get_or_spawn("busy", || Worker::spawn(0)).await;
    names.get_or_spawn("idle", || Worker::spawn(0)).await;
    let _gate = occupy(&busy).await;
    busy.call((), |_, ()| ()).try_tell().unwrap();
    let queues = || {
        let actors = names.snapshot().into_iter();
        Vec::from_iter(actors.map(|(name, info)| format!("{name} {}", info.queued())))
    };

    for _ in 0..60 {
        assert_eq!(queues(), ["busy 1", "idle 0"]);
        sleep(SECOND).await;
    }
    sleep(10 * SECOND).await;
    assert_eq!(queues(), ["busy 1"]);
}

#[tokio::test(start_paused = true)]
async fn an_actor_is_counted_until_it_has_ended() {
    let names = Numbers::current();
    assert!(names.is_empty());
    let worker = names.get_or_spawn("a", || Worker::spawn(0)).await;
    names.register("b", &Worker::spawn(0)).unwrap();

    let busy = occupy(&worker).await;
    let stopped = worker.terminate(Terminate::Drain);
    assert_eq!(names.len(), 2);
    busy.open();
    stopped.await;
    assert_eq!((names.len(), names.is_empty()), (1, false));
}

#[tokio::test]
#[should_panic = "longer than zero"]
async fn an_idle_timeout_of_zero_is_refused() {
    Numbers::current().set_idle_timeout(Duration::ZERO);
}

#[test]
fn a_registry_is_emptied_with_its_runtime() {
    let (runtime, drops) = (runtime(), Drops::default());
    let names = runtime.block_on(async {
        let names = Registry::<Worker<Token>>::current();
        names.register("a", &Worker::spawn(drops.token())).unwrap();
        names
    });
    drop(runtime);
    assert_eq!((drops.count(), keys_of(&names).len()), (1, 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_callers_spawn_once_per_key() {
    let spawns = Arc::new(AtomicU32::new(0));
    let callers = (0..8).map(|_| {
        let spawns = spawns.clone();
        tokio::spawn(async move {
            let (keys, mut ids) = (Registry::<Worker<u32>, u32>::current(), Vec::new());
            for key in 0..500 {
                let spawn = || Worker::spawn(spawns.fetch_add(1, Ordering::SeqCst));
                ids.push(keys.get_or_spawn(&key, spawn).await.id());
            }
            ids
        })
    });
    let ids = unstuck(try_join_all(callers)).await.unwrap();
    assert!(ids.iter().all(|seen| *seen == ids[0]));
    assert_eq!(spawns.load(Ordering::SeqCst), 500);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn two_workers_of_one_key_never_overlap_however_they_are_stopped() {
    let (drops, spawns) = (Drops::default(), Arc::new(AtomicU32::new(0)));
    let callers = (0..4).map(|_| {
        let (drops, spawns) = (drops.clone(), spawns.clone());
        tokio::spawn(async move {
            let names = Registry::<Worker<Token>>::current();
            for round in 0..500 {
                let spawn = || {
                    assert_eq!(spawns.fetch_add(1, Ordering::SeqCst) as usize, drops.count());
                    Worker::spawn(drops.token())
                };
                let how = if round % 2 == 0 { Terminate::Drain } else { Terminate::Now };
                names.get_or_spawn("a", spawn).await.terminate(how);
            }
        })
    });
    unstuck(try_join_all(callers)).await.unwrap();
}
