//! Whom a change wakes, and what waiters and observers cost while nothing concerns them.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::time::sleep;
use workhive::Hive;

use crate::support::*;

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::SeqCst);
    }
}

/// Lets the stream read until it has nothing new. Gives a function that says whether the stream
/// has been woken since.
async fn settle<T>(stream: &mut Observation<T>) -> impl Fn() -> bool + use<T> {
    while tokio::time::timeout(3 * SECOND, stream.recv()).await.is_ok() {}
    let flag = Arc::new(Flag::default());
    let waker = Waker::from(flag.clone());
    assert!(pin!(stream.recv()).poll(&mut Context::from_waker(&waker)).is_pending());
    move || flag.0.load(Ordering::SeqCst)
}

fn jobs_done() -> u64 {
    Hive::current().snapshot().iter().map(|worker| worker.jobs_done()).sum()
}

fn needing(condition: &str) -> WorkRequest<Task> {
    task("a").constraints(Constraints::new().condition(condition))
}

#[test]
fn idle_waiters_share_one_poll() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let scheduler = store.open_with(Scheduler::builder()).await;
        let all = scheduler.schedule_all((0..2_000).map(echo)).await.unwrap();
        let mut outputs = FuturesUnordered::from_iter(all.iter().map(Scheduled::output));
        let mut failures = scheduler.observe(Query::all().state(Failed)).unwrap();
        tokio::time::timeout(3 * SECOND, outputs.next()).await.unwrap_err();
        let is_woken = settle(&mut failures).await;

        let before = jobs_done();
        tokio::time::timeout(10 * SECOND, outputs.next()).await.unwrap_err();
        assert!(jobs_done() - before <= 11, "{} jobs", jobs_done() - before);
        assert!(!is_woken());

        store.open().await.cancel(all[1_234].id()).await.unwrap();
        assert_fails(outputs.next().await.unwrap(), Kind::Cancelled, "was cancelled");
    });
}

#[test]
fn a_query_is_repeated_only_for_work_that_it_chooses_or_shows() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let (scheduler, mut attempts) = store.started_with(Scheduler::builder()).await;
        let all = Query::all;
        let queries = [all().state(Failed), all().kind("task"), all().tag("t"), all().name("n")];
        let mut streams = queries.map(|query| scheduler.observe(query).unwrap());
        let mut flags = Vec::new();
        for stream in &mut streams {
            flags.push(settle(stream).await);
        }
        let others = Chain::combine((0..200).map(|n| echo(n).tag("n")));
        scheduler.schedule(others).await.unwrap().finished().await.unwrap();
        sleep(3 * SECOND).await;
        assert!(!flags.iter().any(|is_woken| is_woken()));

        let work = scheduler.schedule(task("a").tag("t").unique("n", Existing::Keep)).await;
        attempts.next("a").await.fail("broken");
        let failed = until_state(&work.unwrap(), Failed).await;
        for stream in &mut streams {
            assert_eq!(stream.recv().await.unwrap(), std::slice::from_ref(&failed));
        }
    });
}

#[test]
fn work_past_a_full_page_wakes_nobody_until_there_is_room() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let first = scheduler.schedule(task("a")).await.unwrap();
        let page = || Query::all().state(Pending).limit(1);
        let [mut oldest, mut newest] =
            [page(), page().newest_first()].map(|query| scheduler.observe(query).unwrap());
        let (is_woken, _) = (settle(&mut oldest).await, settle(&mut newest).await);

        let second = scheduler.schedule(task("b")).await.unwrap();
        assert_eq!(newest.recv().await.unwrap()[0].id(), second.id());
        assert!(!is_woken());
        first.cancel().await.unwrap();
        assert_eq!(oldest.recv().await.unwrap()[0].id(), second.id());
    });
}

#[test]
fn a_condition_wakes_only_the_observers_of_work_that_needs_it() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let work = scheduler.schedule(needing("mine").tag("t")).await.unwrap();
        let (mut one, mut many) = (work.observe(), scheduler.observe(Query::all()).unwrap());
        let (one_is_woken, many_is_woken) = (settle(&mut one).await, settle(&mut many).await);
        let mut output = Box::pin(work.output());
        assert!(output.as_mut().now_or_never().is_none());
        sleep(SECOND).await;

        let before = jobs_done();
        (0..50_000).for_each(|n| scheduler.set_condition(n.to_string(), true));
        sleep(SECOND).await;
        assert_eq!((one_is_woken(), many_is_woken(), jobs_done()), (false, false, before));

        for (holds, reasons) in [(true, 1), (false, 2)] {
            scheduler.set_condition("mine", holds);
            assert_eq!(one.recv().await.unwrap().waits_for().len(), reasons);
            assert_eq!(many.recv().await.unwrap()[0].waits_for().len(), reasons);
        }
    });
}

#[test]
fn an_observer_learns_that_other_work_has_taken_the_last_slot() {
    paused(async {
        let scheduler = Scheduler::builder().concurrency(1).in_memory().await.unwrap();
        let mut attempts = Attempts::start(&scheduler).await;
        scheduler.schedule(needing("never").tag("t")).await.unwrap();
        let mut tagged = scheduler.observe(Query::all().tag("t")).unwrap();
        assert_eq!(tagged.recv().await.unwrap()[0].waits_for().len(), 1);

        scheduler.schedule(task("b")).await.unwrap();
        let attempt = attempts.next("b").await;
        assert!(why(&tagged.recv().await.unwrap()[0]).contains(&Why::ConcurrencyLimit));
        attempt.succeed(());
        assert_eq!(tagged.recv().await.unwrap()[0].waits_for().len(), 1);
    });
}

#[test]
fn an_observer_learns_that_a_delay_has_passed() {
    paused(async {
        let store = SqliteFile::fresh().await;
        let scheduler = store.open_with(Scheduler::builder()).await;
        let work = scheduler.schedule(task("a").delay(MINUTE)).await.unwrap();
        let mut changes = work.observe();
        assert_eq!(changes.recv().await.unwrap().waits_for().len(), 2);
        assert_eq!(why(&changes.recv().await.unwrap()), [Why::NoWorker]);
    });
}

#[test]
fn waits_end_with_the_schedulers_runtime() {
    let first = tokio::runtime::Runtime::new().unwrap();
    let scheduler = first.block_on(Scheduler::in_memory()).unwrap();
    let work = first.block_on(scheduler.schedule(task("a"))).unwrap();
    in_real_time(async {
        let (mut output, mut changes) = (Box::pin(work.output()), work.observe());
        assert!(output.as_mut().now_or_never().is_none());
        changes.recv().await.unwrap();
        first.shutdown_background();

        assert_eq!(output.await.unwrap_err().kind(), Kind::Closed);
        assert_eq!(work.output().await.unwrap_err().kind(), Kind::Closed);
        assert_eq!(changes.recv().await, None);
    });
}
