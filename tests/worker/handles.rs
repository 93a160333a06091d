//! Strong, weak and untyped handles.

use std::collections::HashSet;

use workhive::{AnyWorker, Exit, Worker, current};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_weak_handle_upgrades_only_while_a_strong_one_exists() {
    let worker = log();
    let (weak, stopped) = (worker.downgrade(), worker.stopped());
    let upgraded = weak.clone().upgrade().unwrap();
    assert_eq!((&upgraded, weak.id()), (&worker, worker.id()));
    drop(worker);
    assert_eq!(upgraded.call(1, note).await.unwrap(), 1);
    drop(upgraded);
    assert!(weak.upgrade().is_none());
    assert!(matches!(unstuck(stopped).await, Exit::Drained));
}

#[tokio::test]
async fn ids_are_unique_and_handles_to_one_worker_are_equal() {
    let (first, second) = (log(), log());
    assert!(first.id() < second.id());
    #[allow(clippy::mutable_key_type, reason = "a handle hashes its id")]
    let distinct = HashSet::from([first.clone(), first, second]);
    assert_eq!(distinct.len(), 2);
}

#[tokio::test]
async fn an_untyped_handle_shares_the_mailbox_and_keeps_the_worker_alive() {
    let worker = log();
    worker.execute(1, note);
    let any = AnyWorker::from(worker);
    assert_eq!(any.call_async(2, async |(), n| n).await.unwrap(), 2);
    assert_eq!(any.info().jobs_done(), 2);
    assert!(any.downcast::<String>().is_none() && any.downcast::<()>().is_none());
    assert_eq!(state_of(&any.downcast::<Vec<u32>>().unwrap()).await, [1]);
}

#[tokio::test]
async fn current_is_the_worker_inside_its_jobs_and_nothing_elsewhere() {
    let id = || current().map(|me| me.id());
    for worker in [log(), on_thread()] {
        let seen = worker.call_async(id, async |_, id| {
            let before = id();
            let spawned = tokio::spawn(async move { id() }).await.unwrap();
            [before, spawned, id()]
        });
        assert_eq!(seen.await.unwrap(), [Some(worker.id()), None, Some(worker.id())]);
    }
    assert_eq!(id(), None);
}

#[tokio::test]
async fn handles_and_calls_debug_as_their_worker() {
    let worker = Worker::builder().name("orders").spawn(Vec::new());
    let call = || worker.call(1, note);
    for text in [
        format!("{worker:?}"),
        format!("{:?}", worker.downgrade()),
        format!("{:?}", AnyWorker::from(worker.clone())),
        format!("{:?}", worker.stopped()),
        format!("{:?}", call()),
        format!("{:?}", call().tell()),
        format!("{:?}", call().into_future()),
    ] {
        assert_says(text, &format!("\"orders\" ({})", worker.id()));
    }
}

#[tokio::test]
async fn weak_handles_tell_workers_apart() {
    let (first, second) = (log(), log());
    assert_eq!(HashSet::from([&first, &second, &first].map(Worker::downgrade)).len(), 2);
}
