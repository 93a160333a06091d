//! Many callers that wait for work or observe it, and so share their reads.

use futures::future::try_join_all;
use futures::stream::{FuturesUnordered, select_all};
use futures::{FutureExt, StreamExt};

use super::support::*;

pub(crate) async fn ten_thousand_waiters_each_get_their_output(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let requests = (0..10_000).map(|n| echo(n).constraints(Constraints::new().condition("go")));
    let all = scheduler.schedule_all(requests).await.unwrap();
    let check = async |(n, work): (usize, &Scheduled<Echo>)| {
        assert_eq!(work.output().await.unwrap(), n);
    };
    let waiters = FuturesUnordered::from_iter(all.iter().enumerate().map(check));
    let release = async {
        round_trip(&scheduler).await;
        scheduler.set_condition("go", true);
    };
    assert_eq!(tokio::join!(waiters.count(), release).0, 10_000);
}

pub(crate) async fn waiters_and_observers_follow_scattered_work_in_another_process(
    store: &impl Fixture,
) {
    let (here, there) = (store.open().await, store.open().await);
    let tag = |n: usize| if n.is_multiple_of(100) { "some" } else { "rest" };
    let all = here.schedule_all((0..1_000).map(|n| echo(n).tag(tag(n)))).await.unwrap();
    let mut outputs = FuturesUnordered::from_iter(all.iter().map(Scheduled::output));
    assert!(outputs.next().now_or_never().is_none());
    let mut changes = select_all(all.iter().map(Scheduled::observe));
    assert_eq!(changes.by_ref().take(1_000).count().await, 1_000);
    let mut cancelled = here.observe(Query::all().state(Cancelled)).unwrap();
    assert_eq!(cancelled.recv().await.unwrap(), []);

    assert_eq!(there.cancel(Query::all().tag("some")).await.unwrap(), 10);
    for _ in 0..10 {
        assert_fails(outputs.next().await.unwrap(), Kind::Cancelled, "was cancelled");
        assert_eq!(changes.next().await.unwrap().state(), Cancelled);
    }
    assert_eq!(cancelled.recv().await.unwrap().len(), 10);

    store.sql("DELETE FROM workhive_work").await;
    while let Some(output) = outputs.next().await {
        assert_fails(output, Kind::NotFound, "pruned");
    }
    assert_eq!((changes.next().await, cancelled.recv().await), (None, Some(vec![])));
}

pub(crate) async fn a_waiter_that_is_dropped_or_not_polled_holds_up_no_other(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    let mut forgotten = Box::pin(work.output());
    assert!(forgotten.as_mut().now_or_never().is_none());
    assert!(work.output().now_or_never().is_none());
    let mut streams = Vec::from_iter((0..20).map(|_| scheduler.observe(Query::all()).unwrap()));
    streams.iter_mut().for_each(|stream| drop(stream.recv().now_or_never()));

    attempts.next("a").await.succeed("done");
    assert_eq!(try_join_all([work.output(), work.output()]).await.unwrap(), ["done", "done"]);
    assert_eq!(state(&work).await, Succeeded);
    assert_eq!(forgotten.await.unwrap(), "done");
}

pub(crate) async fn a_wait_that_begins_after_a_retry_never_gets_the_earlier_end(
    store: &impl Fixture,
) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    let other = scheduler.schedule(task("b")).await.unwrap();
    other.cancel().await.unwrap();
    for _ in 0..20 {
        work.cancel().await.unwrap();
        let mut earlier = Box::pin(work.output());
        let _ = earlier.as_mut().now_or_never();
        scheduler.retry(work.id()).await.unwrap();
        tokio::select! {
            biased;
            output = work.output() => panic!("{output:?}"),
            _ = other.output() => {}
        }
    }
}

pub(crate) async fn a_chain_succeeds_if_its_failed_step_is_retried_in_time(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let chain = scheduler.schedule(Chain::combine([task("a"), task("b")])).await.unwrap();
    let steer = async {
        let [slow, flaky] = attempts.several().await;
        flaky.fail("broken");
        chain.last::<Task>().output().await.unwrap_err();
        scheduler.retry(chain.ids()[1]).await.unwrap();
        slow.succeed(());
        attempts.next("b").await.succeed(());
    };
    tokio::join!(chain.finished(), steer).0.unwrap();
}

pub(crate) async fn an_observed_query_shows_only_states_that_the_store_had(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let steps = (0..50).map(echo).fold(Chain::new(), Chain::then);
    let chain = scheduler.schedule(steps.then(task("last").delay(HOUR))).await.unwrap();
    let mut active = scheduler.observe(Query::all().state(Pending).state(Running)).unwrap();
    loop {
        let page = active.recv().await.unwrap();
        assert_eq!(page.len(), 1, "each step's end frees the next in the same commit");
        if page[0].id() == chain.last::<Task>().id() {
            break;
        }
    }
}

pub(crate) async fn the_last_step_of_a_large_fan_in_is_observed_to_its_end(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let chain = Chain::combine((0..5_000).map(echo)).then(echo("last"));
    let chain = scheduler.schedule(chain).await.unwrap();
    let last = chain.last::<Echo>();
    let (info, finished) = tokio::join!(until_state(&last, Succeeded), chain.finished());
    assert_eq!((info.output().unwrap(), finished.unwrap()), (Some(json!("last")), ()));
}

pub(crate) async fn a_long_list_of_ids_is_paged_and_cancelled(store: &impl Fixture) {
    let scheduler = store.open().await;
    let tag = |n: usize| if n.is_multiple_of(700) { "rare" } else { "rest" };
    let all = scheduler.schedule_all((0..3_000).map(|n| echo(n).tag(tag(n)))).await.unwrap();
    let ids = Vec::from_iter(all.iter().map(Scheduled::id));
    let listed = || Query::all().ids(ids[1..].iter().rev().chain(&ids[5..9]).copied());
    let pages = async |query: Query| {
        let (mut found, mut next) = (Vec::new(), Some(query));
        while let Some(query) = next {
            let page = scheduler.query(query).await.unwrap();
            next = page.next_page();
            found.extend(page.items().iter().map(WorkInfo::id));
        }
        found
    };
    assert_eq!(pages(listed().limit(450)).await, ids[1..]);
    assert_eq!(pages(listed().tag("rare").limit(3)).await, [1, 2, 3, 4].map(|n| ids[n * 700]));
    let newest = pages(listed().tag("rare").newest_first().limit(1)).await;
    assert_eq!(newest, [4, 3, 2, 1].map(|n| ids[n * 700]));
    assert_eq!(scheduler.cancel(listed().tag("rest")).await.unwrap(), 2_995);
}
