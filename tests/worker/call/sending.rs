//! Every way of making and sending a job.

use std::collections::HashMap;

use tokio::task::{spawn_blocking, yield_now};
use workhive::{Call, ErrorKind, Job, Route, Terminate, Worker};

use crate::support::*;

#[tokio::test]
async fn an_awaited_call_gives_the_output_and_keeps_the_change() {
    let worker = log();
    assert_eq!(worker.call(7, note).await.unwrap(), 7);
    assert_eq!(state_of(&worker).await, [7]);
}

#[tokio::test]
async fn an_async_job_borrows_the_state_across_its_awaits() {
    let worker = log();
    let length = worker.call_async(2, async |log, n| {
        log.push(1);
        yield_now().await;
        log.push(n);
        log.len()
    });
    assert_eq!(length.await.unwrap(), 2);
    assert_eq!(state_of(&worker).await, [1, 2]);
}

#[tokio::test]
async fn methods_are_jobs() {
    struct Sum(u32);
    impl Sum {
        fn add(&mut self, n: u32) {
            self.0 += n;
        }

        async fn add_later(&mut self, n: u32) -> u32 {
            yield_now().await;
            self.0 + n
        }
    }
    let worker = Worker::spawn(Sum(0));
    worker.execute(1, Sum::add);
    assert_eq!(worker.execute_async(2, Sum::add_later).await.unwrap(), 3);
}

#[tokio::test]
async fn the_eager_forms_queue_without_being_polled() {
    let worker = log();
    let _replies = (
        worker.execute(1, note),
        worker.execute_async(2, async |log, n| note(log, n)),
        worker.call(3, note).start(),
    );
    worker.call(4, note).try_tell().unwrap();
    assert_eq!(state_of(&worker).await, [1, 2, 3, 4]);
}

#[tokio::test]
async fn the_lazy_forms_send_nothing_until_they_are_polled() {
    let worker = log();
    let _call = worker.call(1, note);
    let _ask = worker.call(2, note).into_future();
    let _tell = worker.call(3, note).tell();
    assert_eq!(state_of(&worker).await, NOTHING);
}

#[tokio::test]
async fn a_tell_does_not_wait_for_its_job() {
    let worker = log();
    let gate = occupy(&worker).await;
    worker.call(1, note).tell().await.unwrap();
    assert_eq!(worker.info().queued(), 1);
    gate.open();
    assert_eq!(state_of(&worker).await, [1]);
}

#[tokio::test]
async fn a_refused_try_tell_gives_the_input_back() {
    let (worker, _gate) = full().await;
    let refused = worker.call(5, note).try_tell().unwrap_err();
    assert_eq!(refused.error().worker_id(), Some(worker.id()));
    assert_eq!((refused.kind(), refused.into_input()), (ErrorKind::Full, 5));

    worker.terminate(Terminate::Drain);
    let refused = worker.call(6, note).try_tell().unwrap_err();
    assert_eq!((refused.kind(), refused.into_input()), (ErrorKind::Terminated, 6));
}

#[tokio::test]
async fn a_plain_thread_waits_for_calls_tells_replies_and_the_end() {
    let worker = bounded(1);
    let outputs = spawn_blocking(move || {
        let first = worker.execute(1, note).wait().unwrap();
        (2..10).for_each(|n| worker.call(n, note).tell().wait().unwrap());
        let all = worker.call((), |log, ()| log.clone()).wait().unwrap();
        (first, all, worker.terminate(Terminate::Drain).wait().to_string())
    });
    assert_eq!(outputs.await.unwrap(), (1, (1..10).collect(), "it was drained".to_owned()));
}

#[tokio::test]
#[should_panic(expected = "Cannot block the current thread")]
async fn waiting_on_a_runtime_thread_panics_instead_of_hanging() {
    let _ = log().call(1, note).wait();
}

#[tokio::test]
async fn a_job_is_a_value_that_any_worker_of_its_state_takes() {
    let (first, second) = (log(), log());
    let job = Job::new(4, note);
    let later = Job::new_async(5, async |log: &mut Vec<u32>, n| note(log, n));
    for worker in [&first, &second] {
        worker.submit(job.clone()).tell().await.unwrap();
        assert_eq!(worker.submit(later.clone()).await.unwrap(), 5);
        assert_eq!(state_of(worker).await, [4, 5]);
    }
    assert_eq!(format!("{job:?}"), "Job { input: 4, .. }");
}

#[tokio::test]
async fn inputs_of_any_size_and_alignment_arrive_whole() {
    #[repr(align(256))]
    struct Aligned(u8);
    let worker = Worker::spawn(());
    assert_eq!(worker.call([7_u8; 4096], |(), bytes| bytes).await.unwrap(), [7; 4096]);
    assert_eq!(worker.call(u128::MAX, |(), n| n).await.unwrap(), u128::MAX);
    assert_eq!(worker.call(Aligned(9), |(), aligned| aligned.0).await.unwrap(), 9);
}

#[tokio::test]
async fn a_job_s_own_error_is_an_output_like_any_other() {
    let worker = Worker::spawn(HashMap::<u8, u8>::new());
    let missing = worker.call(1, |map, key| map.remove(&key).ok_or("no such key")).await;
    assert_eq!(missing.unwrap(), Err("no such key"));
    assert!(!worker.is_closed());
}

#[tokio::test]
async fn generic_code_takes_any_call_and_stays_send() {
    async fn patiently<R: Route>(call: Call<'_, R>) -> R::Output {
        call.timeout(60 * SECOND).await.unwrap()
    }
    let task = tokio::spawn(async {
        let (first, second) = (log(), log());
        patiently(first.call(1, note)).await
            + patiently(first.call(2, note).resume_on(&second, note)).await
    });
    assert_eq!(task.await.unwrap(), 3);
}
