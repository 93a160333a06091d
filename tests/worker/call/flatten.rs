//! `flatten`, on a call and on a reply.

use workhive::{Error, ErrorKind, Reply, Terminate, Worker};

use crate::common::{SECOND, occupy};

#[derive(Debug, PartialEq)]
enum Failure {
    Odd,
    Call(ErrorKind),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Call(error.kind())
    }
}

fn halve((): &mut (), n: u32) -> Result<u32, Failure> {
    if n.is_multiple_of(2) { Ok(n / 2) } else { Err(Failure::Odd) }
}

#[tokio::test(start_paused = true)]
async fn the_jobs_own_result_comes_through() {
    let worker = Worker::spawn(());
    assert_eq!(worker.call(4, halve).flatten().await, Ok(2));
    assert_eq!(worker.call(3, halve).flatten().await, Err(Failure::Odd));
    assert_eq!(worker.execute(4, halve).flatten().await, Ok(2));
    assert_eq!(worker.execute(3, halve).flatten().await, Err(Failure::Odd));

    let forwarded = worker.call(8, |(), n| n).resume_on(&worker, halve);
    assert_eq!(forwarded.flatten().await, Ok(4));
    let deferred = worker.call(8, |state, n| Reply::ready(halve(state, n))).deferred();
    assert_eq!(deferred.flatten().await, Ok(4));
}

#[tokio::test(start_paused = true)]
async fn a_failure_of_the_call_becomes_the_jobs_error() {
    let worker = Worker::spawn(());
    let busy = occupy(&worker).await;
    let late = worker.call(4, halve).timeout(SECOND).flatten().await;
    assert_eq!(late, Err(Failure::Call(ErrorKind::Timeout)));

    drop(busy);
    worker.terminate(Terminate::Drain).await;
    assert_eq!(worker.execute(4, halve).flatten().await, Err(Failure::Call(ErrorKind::Terminated)));
}

#[tokio::test]
async fn a_flattened_call_can_be_awaited_on_a_task_or_waited_for_on_a_thread() {
    let (worker, other) = (Worker::spawn(()), Worker::spawn(()));
    let on_a_task = tokio::spawn(async move {
        let job = |(): &mut (), text: &'static str| Ok::<_, Failure>(text);
        worker.call("borrowed", job).flatten().await
    });
    assert_eq!(on_a_task.await.unwrap(), Ok("borrowed"));
    let on_a_thread = tokio::task::spawn_blocking(move || other.call(4, halve).flatten().wait());
    assert_eq!(on_a_thread.await.unwrap(), Ok(2));
}

#[tokio::test(start_paused = true)]
async fn a_failure_of_the_call_becomes_an_io_error() {
    let worker = Worker::spawn(());
    let _busy = occupy(&worker).await;
    let call = worker.call((), |(), ()| std::io::Result::Ok(())).timeout(SECOND);
    let error = call.flatten().await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::TimedOut);
    assert_eq!(error.downcast::<workhive::Error>().unwrap().kind(), ErrorKind::Timeout);
}
