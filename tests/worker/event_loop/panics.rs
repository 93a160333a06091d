//! A panic stays inside its worker.

use std::panic::panic_any;

use tokio::task::yield_now;
use workhive::{ErrorKind, Exit, OnPanic, Terminate, Worker};

use crate::support::*;

#[tokio::test]
async fn a_panic_fails_its_reply_and_stops_a_worker_with_a_state() {
    for worker in [log(), on_thread()] {
        let gate = occupy(&worker).await;
        let (panicking, queued) = (worker.execute((), explode), worker.execute(1, note));
        gate.open();
        assert_eq!(panicking.await.unwrap_err().panic_message(), Some("boom"));
        assert!(worker.is_closed());
        assert_eq!(kind(queued.await), ErrorKind::Terminated);
        let exit = worker.stopped().await;
        assert!(matches!(exit, Exit::Panicked(error) if error.panic_message() == Some("boom")));
    }
}

#[tokio::test]
async fn a_worker_without_a_state_goes_on_unless_told_to_stop() {
    let (default, strict) =
        (Worker::spawn(()), Worker::builder().on_panic(OnPanic::Stop).spawn(()));
    for worker in [&default, &strict] {
        assert_eq!(kind(worker.call((), explode).await), ErrorKind::Panicked);
    }
    assert_eq!(default.call(1, |(), n| n).await.unwrap(), 1);
    assert_eq!(kind(strict.call(1, |(), n| n).await), ErrorKind::Terminated);
}

#[tokio::test]
async fn resuming_keeps_the_state_as_the_panic_left_it() {
    let worker = Worker::builder().on_panic(OnPanic::Resume).spawn(Vec::new());
    let reply = worker.execute_async((), async |log, ()| {
        log.push(1);
        yield_now().await;
        explode(log, ())
    });
    worker.execute(2, note);
    assert_eq!(kind(reply.await), ErrorKind::Panicked);
    assert_eq!(state_of(&worker).await, [1, 2]);
    assert_eq!(worker.info().panics(), 1);
}

#[tokio::test]
async fn restarting_runs_the_queued_jobs_in_order_on_a_new_state() {
    let builder = Worker::builder().on_panic(OnPanic::Restart);
    let on_thread = builder.clone().spawn_thread_with(Vec::new).unwrap();
    for worker in [builder.spawn_with(Vec::new), on_thread] {
        worker.execute(99, note);
        let panicking = worker.execute((), explode);
        (0..10).for_each(|n| worker.call(n, note).try_tell().unwrap());
        assert_eq!(kind(panicking.await), ErrorKind::Panicked);
        assert!(state_of(&worker).await.into_iter().eq(0..10));
        assert_eq!(worker.info().restarts(), 1);
    }
}

#[tokio::test]
async fn the_message_is_kept_whatever_the_payload() {
    let worker = Worker::spawn(());
    let formatted = worker.execute::<_, ()>(7, |(), n| panic!("bad {n}"));
    let opaque = worker.execute::<_, ()>(7, |(), n| panic_any(n));
    assert_eq!(formatted.await.unwrap_err().panic_message(), Some("bad 7"));
    assert_eq!(opaque.await.unwrap_err().panic_message(), Some("(not text)"));
}

#[tokio::test]
async fn a_payload_whose_destructor_panics_is_a_panic_like_any_other() {
    let worker = Worker::spawn(());
    let reply = worker.execute::<_, ()>((), |(), ()| panic_any(Bomb));
    assert_eq!(kind(reply.await), ErrorKind::Panicked);
    assert_eq!(worker.call(1, |(), n| n).await.unwrap(), 1);
}

#[tokio::test]
async fn a_panic_before_an_async_job_has_its_future_is_caught() {
    fn eager((): &mut (), (): ()) -> std::future::Ready<()> {
        panic!("too soon")
    }
    let error = Worker::spawn(()).execute_async((), eager).await.unwrap_err();
    assert_eq!(error.panic_message(), Some("too soon"));
}

#[tokio::test]
async fn a_panic_while_the_state_is_built_fails_the_jobs_with_its_message() {
    let worker = Worker::builder().spawn_thread::<u8>(|| panic!("no disk")).unwrap();
    assert_says(worker.call((), |_, ()| ()).await.unwrap_err(), "its factory panicked: no disk");
    assert!(matches!(worker.stopped().await, Exit::Panicked(_)));
}

#[tokio::test]
async fn a_panic_in_the_state_s_destructor_is_the_exit() {
    let exit = Worker::spawn(Bomb).terminate(Terminate::Drain).await;
    assert_says(exit, "the state's destructor panicked");
}

#[tokio::test]
async fn an_unused_input_that_panics_on_drop_strands_no_job() {
    let worker = log();
    let (armed, behind) = (worker.execute(Bomb, |_, _| ()), worker.execute(1, note));
    assert!(matches!(worker.terminate(Terminate::Now).await, Exit::Terminated));
    assert_eq!(kind(armed.await), ErrorKind::Terminated);
    assert_eq!(kind(behind.await), ErrorKind::Terminated);
}

#[tokio::test]
async fn an_unwanted_output_that_panics_on_drop_stays_inside_the_worker() {
    let worker = Worker::spawn(());
    worker.call((), |(), ()| Bomb).try_tell().unwrap();
    drop(worker.execute((), |(), ()| Bomb));
    worker.call((), |(), ()| ()).await.unwrap();
    assert_eq!(worker.info().panics(), 2);
}

#[tokio::test]
async fn a_cancelled_job_that_panics_on_drop_fails_its_reply() {
    let (worker, (gate, latch)) = (Worker::spawn(()), gate());
    let reply = worker.execute_async((Bomb, latch), async |(), (_bomb, latch)| latch.pass().await);
    let _gate = gate.reached().await;
    reply.cancel();
    assert_eq!(kind(reply.await), ErrorKind::Panicked);
}
