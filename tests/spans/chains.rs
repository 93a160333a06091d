//! However one job leads to the next, the spans that they open do not pile up.

use std::future::ready;
use std::time::Duration;

use futures::stream;
use tracing::{Instrument, info_span};
use workhive::{Message, Promise, Recipient, Topic, Worker, dispatch, promise};

use crate::subscriber::{counts, scope, subscribe};

/// A job opens one span, and a task or a second job may open another.
const MAX_DEPTH: usize = 100;

/// What two workers pass back and forth.
struct Rally {
    left: u32,
    to: Worker,
    from: Worker,
    pass: fn(&Worker, Rally),
    done: Promise<()>,
}

fn hit((): &mut (), rally: Rally) {
    let _entered = info_span!("hit").entered();
    if rally.left % 1000 < 100 {
        assert!(scope().split('/').count() <= MAX_DEPTH, "{}", scope());
    }
    let Rally { left, to: from, from: to, pass, done } = rally;
    match left.checked_sub(1) {
        Some(left) => pass(&to.clone(), Rally { left, to, from, pass, done }),
        None => done.set(()),
    }
}

async fn play(hits: u32, [to, from]: [Worker; 2], pass: fn(&Worker, Rally)) {
    subscribe();
    let (done, ended) = promise();
    pass(&to.clone(), Rally { left: hits, to, from, pass, done });
    ended.await.unwrap();
    assert!(counts().most_open <= 2 * MAX_DEPTH as i64, "{} were open", counts().most_open);
}

async fn check(pass: fn(&Worker, Rally)) {
    play(2000, [Worker::spawn(()), Worker::spawn(())], pass).await;
}

fn tell(to: &Worker, rally: Rally) {
    to.call(rally, hit).try_tell().unwrap();
}

#[tokio::test]
async fn a_million_tells_keep_few_spans_open_and_each_root_follows_from_the_last() {
    play(1_000_000, [Worker::spawn(()), Worker::spawn(())], tell).await;
    assert!((10_000..50_000).contains(&counts().follows_from), "{}", counts().follows_from);
}

#[tokio::test]
async fn async_jobs() {
    check(|to, rally| {
        let job = async |state: &mut (), rally| {
            tokio::task::yield_now().instrument(info_span!("step")).await;
            hit(state, rally);
        };
        to.call_async(rally, job).try_tell().unwrap();
    })
    .await;
}

#[tokio::test]
async fn thread_workers() {
    let workers = [(); 2].map(|()| Worker::builder().spawn_thread(|| ()).unwrap());
    play(2000, workers, tell).await;
}

#[tokio::test]
async fn forwarding() {
    check(|to, rally| _ = rally.from.clone().execute_and_resume(rally, |_, it| it, to, hit)).await;
}

#[tokio::test]
async fn forwarding_from_a_deferred_job() {
    check(|to, rally| {
        let defer = |(): &mut (), rally| workhive::Reply::lazy(rally, |rally| rally);
        to.call(rally, defer).deferred().resume_on(to, hit).try_tell().unwrap();
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn timers() {
    check(|to, rally| _ = to.call(rally, hit).after(Duration::from_secs(1))).await;
}

#[tokio::test]
async fn pipes() {
    check(|to, rally| _ = to.pipe(ready(rally), hit)).await;
}

#[tokio::test]
async fn streams() {
    check(|to, rally| _ = to.attach(stream::once(ready(rally)), hit)).await;
}

#[tokio::test]
async fn topics() {
    #[derive(Clone, Message)]
    struct Served(std::sync::Arc<std::sync::Mutex<Option<Rally>>>);

    check(|to, rally| {
        let topic = Topic::new();
        topic.subscribe(&Recipient::new(to, |state, Served(rally)| {
            hit(state, rally.lock().unwrap().take().unwrap());
        }));
        assert_eq!(topic.try_publish(Served(std::sync::Arc::new(Some(rally).into()))), 1);
    })
    .await;
}

#[tokio::test]
async fn background_functions() {
    check(|_, rally| {
        dispatch::on_background(rally, |rally| tell(&rally.to.clone(), rally));
    })
    .await;
}

#[tokio::test]
async fn tasks_that_a_job_spawns() {
    check(|_, rally| {
        let task = async move { tell(&rally.to.clone(), rally) };
        tokio::spawn(task.instrument(info_span!("task")));
    })
    .await;
}

#[tokio::test]
async fn jobs_that_run_in_place() {
    let workers = [(); 2].map(|()| Worker::builder().in_place().spawn(()));
    play(2000, workers, |_, rally| {
        let ask = async move { rally.to.clone().call(rally, hit).await.unwrap() };
        tokio::spawn(ask.in_current_span());
    })
    .await;
}
