//! Jobs that answer later.

use workhive::{Call, Deferred, ErrorKind, Hive, Job, Promise, Reply, Terminate, Worker, promise};

use crate::common::{SECOND, dead_letters, kind, occupy, runtime, settle, unstuck};
use crate::support::{crash, live_tasks, ping};

pub(crate) type Waiters = Vec<Promise<u32>>;

pub(crate) fn next(waiters: &Worker<Waiters>) -> Call<'_, Deferred<Job<Waiters, (), Reply<u32>>>> {
    let wait = |waiters: &mut Waiters, ()| {
        let (promise, reply) = promise();
        waiters.push(promise);
        reply
    };
    waiters.call((), wait).deferred()
}

pub(crate) fn announce(waiters: &mut Waiters, n: u32) {
    waiters.drain(..).for_each(|waiter| waiter.set(n));
}

#[tokio::test(start_paused = true)]
async fn the_worker_serves_other_jobs_while_replies_are_deferred() {
    let waiters = Worker::spawn(Waiters::new());
    let (first, second) = (next(&waiters).start(), next(&waiters).start());
    assert_eq!(waiters.call((), |waiters, ()| waiters.len()).await.unwrap(), 2);
    waiters.execute(7, announce);
    assert_eq!((first.await.unwrap(), second.await.unwrap()), (7, 7));
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_ready_needs_no_task() {
    let worker = Worker::spawn(());
    let before = live_tasks();
    let reply = worker.call(5, |(), n| Reply::ready(n)).deferred().start();
    assert_eq!(worker.call((), |(), ()| live_tasks()).await.unwrap(), before);
    assert_eq!(reply.await.unwrap(), 5);
}

#[tokio::test(start_paused = true)]
async fn a_job_hands_its_caller_on_to_a_busy_worker_and_stays_free() {
    let (front, back) = (Worker::spawn(()), Worker::spawn(40));
    let busy = occupy(&back).await;
    let delegate = |(): &mut (), back: Worker<u32>| back.execute(2, |base, n| *base + n);
    let answer = front.call(back.clone(), delegate).deferred().start();
    unstuck(ping(&front)).await.unwrap();
    busy.open();
    assert_eq!(answer.await.unwrap(), 42);
}

#[tokio::test(start_paused = true)]
async fn the_failure_of_the_returned_reply_is_the_calls() {
    let (front, back) = (Worker::spawn(()), Worker::builder().name("back").spawn(()));
    let error = front.call(back, |(), back| crash(&back)).deferred().await.unwrap_err();
    assert_eq!((error.kind(), error.worker_name()), (ErrorKind::Panicked, Some("back")));
}

#[tokio::test(start_paused = true)]
async fn a_deferred_reply_fails_when_the_state_that_owes_it_ends() {
    let mut events = Hive::current().events();
    let waiters = Worker::spawn(Waiters::new());
    let asked = next(&waiters).start();
    next(&waiters).tell().await.unwrap();
    waiters.terminate(Terminate::Drain).await;
    assert_eq!(kind(unstuck(asked).await), ErrorKind::Aborted);
    settle().await;
    assert_eq!(dead_letters(&mut events), [ErrorKind::Aborted]);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_covers_the_deferred_wait() {
    let waiters = Worker::spawn(Waiters::new());
    assert_eq!(kind(unstuck(next(&waiters).timeout(SECOND)).await), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_deferred_result_is_resumed_on_a_worker_that_drains_meanwhile() {
    let (waiters, sum) = (Worker::spawn(Waiters::new()), Worker::spawn(40));
    let total = next(&waiters).resume_on(&sum, |sum, n| *sum + n).start();
    sum.terminate(Terminate::Drain);
    settle().await;
    waiters.execute(2, announce);
    assert_eq!(unstuck(total).await.unwrap(), 42);
}

#[tokio::test(start_paused = true)]
async fn calling_back_a_worker_that_awaits_a_deferred_reply_is_no_deadlock() {
    let (asker, waiters) = (Worker::spawn(()), Worker::spawn(Waiters::new()));
    let asked = asker.execute_async(waiters.clone(), async |(), waiters| next(&waiters).await);
    settle().await;
    let called_back = waiters.call_async(asker, async |waiters, asker| {
        let (promise, call) = (waiters.pop().unwrap(), ping(&asker));
        tokio::join!(call, async { promise.set(1) }).0
    });
    unstuck(called_back).await.unwrap().unwrap();
    assert_eq!(asked.await.unwrap().unwrap(), 1);
}

#[test]
fn a_deferred_reply_does_not_outlive_its_runtime() {
    let (runtime, (_promise, never)) = (runtime(), promise::<()>());
    let worker = runtime.block_on(async { Worker::spawn(()) });
    let reply = worker.call(never, |(), never| never).deferred().start();
    runtime.block_on(ping(&worker)).unwrap();
    drop(runtime);
    assert_eq!(kind(reply.wait()), ErrorKind::Aborted);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_passes_on_a_refusal_has_run_all_the_same() {
    let (worker, closed) = (Worker::spawn(()), Worker::spawn(()));
    closed.terminate(Terminate::Now).await;
    let call = worker.call(closed, |(), closed| closed.execute((), |(), ()| ()));
    let error = call.deferred().await.unwrap_err();
    assert_eq!((error.kind(), error.may_have_run()), (ErrorKind::Terminated, true));
}

#[tokio::test(start_paused = true)]
async fn a_deferred_reply_can_be_deferred_again() {
    let worker = Worker::spawn(());
    let ((outer, of_a_reply), (inner, of_a_number)) = (promise(), promise());
    let reply = worker.call(of_a_reply, |(), reply| reply).deferred().deferred().start();
    settle().await;
    outer.set(of_a_number);
    settle().await;
    inner.set(7);
    assert_eq!(reply.await.unwrap(), 7);
}

#[tokio::test(start_paused = true)]
async fn a_worker_can_await_the_end_of_one_that_its_deferred_reply_is_resumed_on() {
    let (waiters, sum) = (Worker::spawn(Waiters::new()), Worker::spawn(100));
    let total = next(&waiters).resume_on(&sum, |sum, n| *sum + n).start();
    let exit = waiters.execute_async(sum, async |waiters, sum| {
        announce(waiters, 2);
        sum.terminate(Terminate::Drain).await
    });
    assert!(matches!(exit.await.unwrap(), workhive::Exit::Drained));
    assert_eq!(total.await.unwrap(), 102);
}
