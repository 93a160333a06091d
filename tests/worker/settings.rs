//! Defaults, and the messages for bad settings.

use workhive::{Hive, OnPanic, Worker};

use crate::support::*;

#[tokio::test]
async fn a_worker_is_named_after_its_state_by_default() {
    struct Counter<T>(T);
    assert_eq!(Worker::spawn(Counter(String::new())).name(), "Counter");
    assert_eq!(Worker::spawn(()).name(), "worker");
    assert_eq!(Worker::spawn((String::new(), 1)).name(), "worker");
    assert_eq!(Worker::builder().name(format!("shard-{}", 7)).spawn(()).name(), "shard-7");
}

#[tokio::test]
async fn the_largest_capacity_works() {
    assert_eq!(bounded(usize::MAX).call(1, note).await.unwrap(), 1);
}

#[test]
#[should_panic(expected = "capacity must be at least 1")]
fn a_capacity_of_zero_is_refused() {
    let _ = Worker::builder().capacity(0);
}

#[tokio::test]
#[should_panic(expected = "needs a factory")]
async fn restarting_a_task_without_a_factory_is_refused() {
    let _ = Worker::builder().on_panic(OnPanic::Restart).spawn(0);
}

#[test]
#[should_panic(expected = "needs a factory")]
fn restarting_a_thread_without_a_factory_is_refused() {
    let _ = Worker::builder().on_panic(OnPanic::Restart).spawn_thread(|| 0);
}

#[test]
#[should_panic(expected = "must be spawned inside a tokio runtime")]
fn spawning_a_task_outside_a_runtime_is_refused() {
    let _ = Worker::spawn(());
}

#[test]
#[should_panic(expected = "must be called inside a tokio runtime")]
fn there_is_no_current_hive_outside_a_runtime() {
    Hive::current();
}
