//! A value of 64 KiB fits on a default stack on every way to a worker and back, even in a build
//! that makes every copy.

use std::future::ready;

use workhive::{Worker, dispatch};

use crate::support::*;

type Large = [u8; 1 << 16];

static LARGE: Large = [7; 1 << 16];

fn count(log: &mut Vec<u32>, large: Large) -> u32 {
    note(log, large.iter().map(|byte| u32::from(*byte)).sum())
}

async fn assert_counted(worker: &Log) {
    tokio::time::sleep(2 * SECOND).await;
    assert_eq!(state_of(worker).await, [7 << 16]);
}

#[tokio::test(start_paused = true)]
async fn as_the_input_of_an_awaited_call() {
    let worker = log();
    worker.call(LARGE, count).timeout(SECOND).await.unwrap();
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn as_the_input_of_a_tell_that_waits_for_room() {
    let (worker, gate) = full().await;
    gate.open();
    worker.call(LARGE, count).tell().await.unwrap();
    assert_eq!(state_of(&worker).await, [0, 7 << 16]);
}

#[tokio::test(start_paused = true)]
async fn as_the_input_of_a_call_that_is_started_or_refused() {
    let worker = bounded(1);
    worker.execute(LARGE, count);
    assert_eq!(worker.call(LARGE, count).try_tell().unwrap_err().into_input().len(), 1 << 16);
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn as_the_input_of_an_async_job() {
    let worker = log();
    worker.call_async(LARGE, async |log, large| count(log, large)).await.unwrap();
    assert_counted(&worker).await;
}

#[tokio::test]
async fn as_an_output() {
    assert_eq!(log().call((), |_, ()| LARGE).await.unwrap()[9], 7);
}

#[tokio::test]
async fn as_the_output_of_a_reply() {
    assert_eq!(log().execute_async((), async |_, ()| LARGE).await.unwrap()[9], 7);
}

#[tokio::test(start_paused = true)]
async fn forwarded() {
    let (first, second) = (log(), log());
    first.call(LARGE, |_, large| large).resume_on(&second, count).await.unwrap();
    assert_counted(&second).await;
}

#[tokio::test(start_paused = true)]
async fn in_place() {
    let worker = Worker::builder().in_place().spawn(Vec::new());
    settle().await;
    worker.call(LARGE, count).await.unwrap();
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn through_a_timer() {
    let worker = log();
    worker.call(LARGE, count).after(SECOND);
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn through_a_pipe() {
    let worker = log();
    worker.pipe(ready(LARGE), count);
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn through_a_topic() {
    #[derive(Clone, workhive::Message)]
    struct Published(Large);

    let (worker, topic) = (log(), workhive::Topic::new());
    topic.subscribe(&workhive::Recipient::new(&worker, |log, Published(it)| _ = count(log, it)));
    topic.publish(Published(LARGE)).await;
    assert_counted(&worker).await;
}

#[tokio::test(start_paused = true)]
async fn through_a_topic_that_waits_for_room() {
    #[derive(Clone, workhive::Message)]
    struct Published(Large);

    let ((worker, gate), topic) = (full().await, workhive::Topic::new());
    topic.subscribe(&workhive::Recipient::new(&worker, |log, Published(it)| _ = count(log, it)));
    gate.open();
    topic.publish(Published(LARGE)).await;
    assert_eq!(state_of(&worker).await, [0, 7 << 16]);
}

#[tokio::test]
async fn to_a_background_function() {
    assert_eq!(dispatch::on_background(LARGE, |large| large[9]).await.unwrap(), 7);
}

#[tokio::test]
async fn as_a_state() {
    assert_eq!(Worker::spawn(LARGE).call((), |large, ()| large[9]).await.unwrap(), 7);
}
