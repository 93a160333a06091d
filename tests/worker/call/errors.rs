//! What an error holds and says.

use workhive::{Error, ErrorKind, Terminate};

use crate::support::*;

#[tokio::test]
async fn an_error_is_one_pointer_that_goes_into_any_box() {
    assert_eq!(size_of::<Result<(), Error>>(), size_of::<usize>());
    let (worker, _gate) = full().await;
    let boxed: workhive::BoxError = worker.execute(1, note).await.unwrap_err().into();
    assert_eq!(boxed.downcast_ref::<Error>().unwrap().clone().kind(), ErrorKind::Full);
}

#[tokio::test(start_paused = true)]
async fn every_kind_names_its_worker() {
    let worker = workhive::Worker::builder().name("orders").capacity(2);
    let worker = worker.on_panic(workhive::OnPanic::Resume).spawn(Vec::new());
    let panicked = worker.execute((), explode).await.unwrap_err();
    let deadlock = relay(&worker, &worker).await.unwrap().unwrap_err();
    let (_gate, running) = begin(&worker).await;
    let timeout = worker.call(1, note).timeout(SECOND).await.unwrap_err();
    let cancelled = worker.execute(1, note);
    let full = worker.execute(1, note).await.unwrap_err();
    cancelled.cancel();
    worker.terminate(Terminate::Now);

    for (error, kind, text) in [
        (panicked, ErrorKind::Panicked, "a job panicked: boom"),
        (deadlock, ErrorKind::Deadlock, "deadlock"),
        (timeout, ErrorKind::Timeout, "deadline passed"),
        (full, ErrorKind::Full, "raise the capacity"),
        (cancelled.await.unwrap_err(), ErrorKind::Cancelled, "cancelled"),
        (running.await.unwrap_err(), ErrorKind::Aborted, "cut off, because it was terminated"),
        (worker.call(1, note).await.unwrap_err(), ErrorKind::Terminated, "did not run"),
    ] {
        assert_eq!(error.kind(), kind);
        assert_eq!((error.worker_name(), error.worker_id()), (Some("orders"), Some(worker.id())));
        assert_eq!(error.panic_message().is_some(), kind == ErrorKind::Panicked);
        assert_says(&error, &format!("worker \"orders\" ({}): ", worker.id()));
        assert_says(&error, text);
    }
}

#[tokio::test]
async fn a_refusal_says_why_the_worker_takes_no_jobs() {
    let (draining, broken) = (log(), log());
    let stopped = draining.terminate(Terminate::Drain);
    assert_says(draining.call(1, note).try_tell().unwrap_err(), "because it is draining");
    stopped.await;
    assert_says(draining.call(1, note).try_tell().unwrap_err(), "because it was drained");

    broken.execute((), explode).await.unwrap_err();
    assert_says(broken.call(1, note).await.unwrap_err(), "because a job panicked: boom");
}
