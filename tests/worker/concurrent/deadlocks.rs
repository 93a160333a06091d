//! A concurrent job that waits holds up neither its worker nor the detection of a true cycle.

use futures::future::{BoxFuture, join_all};
use tokio::time::sleep;
use workhive::ErrorKind::Deadlock;
use workhive::{Access, Error, Exit, Terminate};

use crate::support::*;

type Outcome = Result<(), Error>;

/// Asks the last worker of `route` to do the same with the rest, under `limit`.
fn ask(_: Access<Vec<u32>>, (limit, mut route): (usize, Vec<Log>)) -> BoxFuture<'static, Outcome> {
    Box::pin(async move {
        sleep(MILLISECOND).await;
        let Some(next) = route.pop() else { return Ok(()) };
        next.call_concurrent(limit, (limit, route), ask).await?
    })
}

async fn along(limit: usize, route: &[&Log]) -> Outcome {
    let rest = route[1..].iter().rev().map(|&worker| worker.clone()).collect();
    unstuck(route[0].call_concurrent(limit, (limit, rest), ask)).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn two_workers_may_ask_each_other_and_themselves() {
    let (a, b) = (log(), log());
    let routes = [[&a, &b, &a, &b], [&b, &a, &b, &a], [&a, &a, &a, &a]];
    join_all(routes.iter().map(|route| along(16, route)))
        .await
        .into_iter()
        .for_each(Result::unwrap);
}

#[tokio::test(start_paused = true)]
async fn an_ordinary_job_may_ask_a_worker_whose_concurrent_job_waits_for_it() {
    let (a, b) = (log(), log());
    let job = a.call_concurrent(1, (a.clone(), b), async |_, (a, b)| relay(&b, &a).await?);
    assert_eq!(unstuck(job).await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_cycle_through_a_concurrent_job_fails() {
    let (a, b) = (named("a"), named("b"));
    let job = b.call_async((a, b.clone()), async |_, (a, b)| {
        a.call_concurrent(1, b, async |_, b| b.call(1, note).await).await?
    });
    let error = unstuck(job).await.unwrap().unwrap_err();
    assert_eq!(error.kind(), Deadlock);
    ["\"a\"", "\"b\""].into_iter().for_each(|name| assert_says(&error, name));
}

#[tokio::test(start_paused = true)]
async fn an_ordinary_job_that_awaits_a_concurrent_job_of_its_own_worker_fails() {
    let worker = log();
    let job = worker.call_async(worker.clone(), async |_, me| {
        me.call_concurrent(1, (), async |_, ()| ()).await
    });
    assert_eq!(kind(unstuck(job).await.unwrap()), Deadlock);
}

#[tokio::test(start_paused = true)]
async fn a_chain_of_calls_that_needs_more_than_the_limit_fails() {
    let (a, b) = (log(), log());
    for limit in [1, 2, 5] {
        along(limit, &vec![&a; limit]).await.unwrap();
        let error = along(limit, &vec![&a; limit + 1]).await.unwrap_err();
        assert_eq!(error.kind(), Deadlock);
        assert_eq!(kind(along(limit, &[&a, &b].repeat(limit + 1)).await), Deadlock);
    }
}

#[tokio::test(start_paused = true)]
async fn jobs_that_use_up_a_limit_and_all_need_more_lose_only_one_call() {
    let worker = log();
    let route = [&worker; 2];
    let results = join_all((0..50).map(|_| along(50, &route))).await;
    let failures = results.into_iter().filter_map(Result::err).map(|error| error.kind());
    assert_eq!(Vec::from_iter(failures), [Deadlock]);
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_the_limit_is_no_deadlock_while_one_job_can_still_make_room() {
    let (a, b) = (log(), log());
    let gate = occupy(&b).await;
    let open = async {
        sleep(MINUTE / 2).await;
        gate.open();
    };
    let (to_itself, to_b) = ([&a, &a], [&a, &b]);
    let (first, second, ()) = tokio::join!(along(2, &to_itself), along(2, &to_b), open);
    first.and(second).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_job_that_awaits_the_drain_which_it_holds_up_is_told_so() {
    let worker = log();
    let job = worker
        .call_concurrent(1, worker.clone(), async |_, me| me.terminate(Terminate::Drain).await);
    assert!(matches!(unstuck(job).await.unwrap(), Exit::Deadlock(_)));
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_says_whom_a_concurrent_job_waits_for() {
    let (a, b) = (log(), log());
    let _gate = occupy(&b).await;
    a.call_concurrent(1, b.clone(), async |_, b| b.call(1, note).await.is_ok()).try_tell().unwrap();
    settle().await;
    assert_eq!(a.info().waits_for(), [b.id()]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn heavy_calling_at_the_limit_in_one_direction_is_never_a_deadlock() {
    fn down(_: Access<Vec<u32>>, mut route: Vec<Log>) -> BoxFuture<'static, Outcome> {
        Box::pin(async move {
            let Some(next) = route.pop() else { return Ok(()) };
            next.call_concurrent(2, route, down).await?
        })
    }
    let workers = [log(), on_thread(), log(), log()];
    let caller = |mut route: Vec<Log>| async move {
        let first = route.pop().unwrap();
        for _ in 0..200 {
            first.call_concurrent(2, route.clone(), down).await??;
        }
        Outcome::Ok(())
    };
    let callers = (0..12).map(|n| tokio::spawn(caller(workers[..2 + n % 3].to_vec())));
    for result in unstuck(join_all(callers)).await {
        result.unwrap().unwrap();
    }
}
