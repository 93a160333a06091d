//! Feeds that keep their worker alive, and the call at a stream's end.

use futures::channel::mpsc;
use futures::stream;
use tokio::time::sleep;
use workhive::{Actor, Registry, Terminate, Worker};

use crate::common::{HOUR, MINUTE, SECOND, settle, state_of, unstuck};
use crate::support::{Journal, Subject, end_of, how};

#[tokio::test(start_paused = true)]
async fn a_feed_is_the_only_handle_until_its_stream_has_ended() {
    let (journal, (sender, lines)) = (Journal::default(), mpsc::unbounded());
    let actor = journal.subject("a").spawn();
    actor.feed(lines).keep_alive().on_end(actor.call("end", Subject::note)).attach(Subject::note);
    let stopped = actor.stopped();
    drop(actor);
    sleep(HOUR).await;
    sender.unbounded_send("line").unwrap();
    drop(sender);
    unstuck(stopped).await;
    assert_eq!(journal.take(), "a start, a line, a end, a stop Drained");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_end_of_an_empty_stream_is_never_missed() {
    for _ in 0..200 {
        let (worker, (promise, ended)) = (Worker::spawn(()), workhive::promise());
        let end = worker.call(promise, |(), promise| promise.set(()));
        worker.feed(stream::empty::<()>()).keep_alive().on_end(end).attach(|(), ()| ());
        drop(worker);
        unstuck(ended).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn even_an_urgent_end_follows_the_last_item() {
    let list = Worker::builder().capacity(8).spawn(Vec::new());
    let feed = list.feed(stream::iter(0..50)).on_end(list.call(50, Vec::push).urgent());
    feed.attach_async(async |list, n| {
        sleep(SECOND).await;
        list.push(n);
    });
    sleep(MINUTE).await;
    assert_eq!(state_of(&list).await, Vec::from_iter(0..=50));
}

#[tokio::test(start_paused = true)]
async fn a_feed_that_ends_before_its_stream_lets_go_and_sends_nothing() {
    let ends = Worker::spawn(0);
    let fed = || {
        let (worker, end) = (Worker::spawn(()), ends.call((), |ends, ()| *ends += 1));
        let feed =
            worker.feed(stream::pending::<()>()).keep_alive().on_end(end).attach(|(), ()| ());
        (worker, feed)
    };
    let ((cancelled, feed), (terminated, _)) = (fed(), fed());
    let stopped = cancelled.stopped();
    drop(cancelled);
    feed.cancel();
    assert_eq!(how(&unstuck(stopped).await), "Drained");
    unstuck(terminated.terminate(Terminate::Drain)).await;
    settle().await;
    assert_eq!(state_of(&ends).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_keyed_actor_is_not_idle_while_a_feed_keeps_it_alive() {
    let registry = Registry::<Worker, u8>::new();
    registry.set_idle_timeout(SECOND);
    let worker = registry.get_or_spawn(&0, || Worker::spawn(())).await;
    let feed = worker.feed(stream::pending::<()>()).keep_alive().attach(|(), ()| ());
    sleep(HOUR).await;
    assert!(!worker.is_closed());
    feed.cancel();
    assert_eq!(end_of(&worker).await, "Drained");
}
