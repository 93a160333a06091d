//! Replies that need no worker, and what every reply is.

use std::cell::Cell;

use futures::FutureExt;
use workhive::{ErrorKind, Reply, promise};

use crate::support::*;

#[tokio::test]
async fn a_reply_outlives_its_handle_and_moves_to_another_task() {
    fn free<F: Future + Send + Sync + Unpin + 'static>(future: F) -> F {
        future
    }
    let reply = log().execute(3, |_, n| Cell::new(n));
    assert_eq!(tokio::spawn(free(reply)).await.unwrap().unwrap().get(), 3);
}

#[test]
fn a_ready_reply_needs_no_runtime_and_cannot_be_cancelled() {
    let reply = Reply::ready(5);
    reply.cancel();
    assert_eq!(reply.wait().unwrap(), 5);
}

#[test]
fn a_lazy_reply_runs_when_it_is_awaited_and_where() {
    let drops = Drops::default();
    let reply = Reply::lazy(drops.token(), |_| std::thread::current().id());
    assert_eq!((format!("{reply:?}").as_str(), drops.count()), ("Reply(lazy)", 0));
    let waiter = std::thread::spawn(|| reply.wait().unwrap());
    assert_eq!(waiter.thread().id(), waiter.join().unwrap());
    assert_eq!(drops.count(), 1);
}

#[test]
fn a_cancelled_lazy_reply_never_runs() {
    let drops = Drops::default();
    let reply = Reply::<()>::lazy(drops.token(), |_| panic!("it ran"));
    reply.cancel();
    assert_eq!(drops.count(), 1);
    assert_eq!(kind(reply.wait()), ErrorKind::Cancelled);
}

#[test]
fn a_panic_fails_a_lazy_reply() {
    let error = Reply::<()>::lazy((), |()| panic!("boom")).wait().unwrap_err();
    assert_eq!((error.panic_message(), error.worker_name()), (Some("boom"), None));
}

#[test]
fn a_promise_sets_its_reply_from_another_thread() {
    let (promise, mut reply) = promise();
    assert!((&mut reply).now_or_never().is_none());
    std::thread::spawn(|| promise.set(42));
    assert_eq!(reply.wait().unwrap(), 42);
}

#[test]
fn a_dropped_promise_aborts_its_reply() {
    let (_, reply) = promise::<()>();
    assert_eq!(kind(reply.wait()), ErrorKind::Aborted);
}

#[tokio::test]
async fn a_promise_passes_an_error_on() {
    let (promise, reply) = promise::<()>();
    promise.fail(named("source").execute((), explode).await.unwrap_err());
    assert_eq!(reply.await.unwrap_err().worker_name(), Some("source"));
}

#[test]
fn a_promise_knows_when_nobody_needs_its_value() {
    let ((dropped, first), (cancelled, second)) = (promise::<()>(), promise());
    assert!(!dropped.is_closed() && !cancelled.is_closed());
    drop(first);
    second.cancel();
    assert!(dropped.is_closed() && cancelled.is_closed());

    let drops = Drops::default();
    cancelled.set(drops.token());
    assert_eq!(drops.count(), 1);
    assert_eq!(kind(second.wait()), ErrorKind::Cancelled);
}

#[test]
#[should_panic(expected = "a reply was polled after it resolved")]
fn polling_a_finished_reply_says_so() {
    let mut reply = Reply::ready(());
    (&mut reply).now_or_never();
    reply.now_or_never();
}
