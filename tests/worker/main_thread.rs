//! The worker that shares a thread with the main future.

use std::thread;

use workhive::{ErrorKind, Worker, current, dispatch, is_main_thread, serve_main};

use crate::support::*;

#[tokio::test]
async fn there_is_a_main_worker_only_while_it_is_served() {
    assert!(Worker::main().is_none());
    for _ in 0..2 {
        let main = serve_main(async { Worker::main().unwrap() }).await;
        assert_eq!((main.name(), main.is_closed()), ("main", true));
        assert!(Worker::main().is_none());
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn its_jobs_run_on_the_serving_thread_whoever_sends_them() {
    let from_a_task = async { dispatch::on_main((), |()| thread::current().id()).await };
    let ran_on = serve_main(async { tokio::spawn(from_a_task).await }).await;
    assert_eq!(ran_on.unwrap().unwrap(), thread::current().id());
}

#[tokio::test]
async fn the_main_future_is_not_the_main_worker_and_may_await_it() {
    serve_main(async {
        assert!(current().is_none());
        let (main, other) = (Worker::main().unwrap(), log());
        let resumed = other.execute_and_resume(1, note, &main, |(), _| current().unwrap().id());
        assert_eq!(resumed.await.unwrap(), main.id());
    })
    .await;
}

#[tokio::test]
async fn queued_jobs_run_before_serving_ends() {
    let mut reply = None;
    serve_main(async { reply = Some(dispatch::on_main(2, |n| n * 2)) }).await;
    assert_eq!(reply.unwrap().wait().unwrap(), 4);
}

#[tokio::test]
async fn it_outlives_a_panic_and_the_handles_to_it() {
    serve_main(async {
        let panicking = Worker::main().unwrap().execute((), explode);
        assert_eq!(kind(panicking.await), ErrorKind::Panicked);
        assert_eq!(dispatch::on_main(1, |n| n).await.unwrap(), 1);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn dropping_the_serving_future_fails_the_jobs() {
    let mut serving = Box::pin(serve_main(std::future::pending::<()>()));
    assert!(futures::poll!(&mut serving).is_pending());
    let reply = dispatch::on_main((), |()| ());
    drop(serving);
    assert_eq!(kind(unstuck(reply).await), ErrorKind::Terminated);
    assert!(Worker::main().is_none());
}

#[tokio::test]
#[should_panic(expected = "already being served")]
async fn serving_twice_at_once_says_so() {
    serve_main(serve_main(async {})).await;
}

#[test]
#[cfg(target_os = "linux")]
fn a_thread_is_not_the_first_just_because_it_is_named_main() {
    let impostor = thread::Builder::new().name("main".to_owned()).spawn(is_main_thread);
    assert!(!impostor.unwrap().join().unwrap());
}
