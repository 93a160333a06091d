//! A job runs in its sender's span, and a failure that no caller receives is logged.

use tokio::task::yield_now;
use tracing::{Instrument, info_span};
use workhive::{Promise, Terminate, Worker, current, dispatch, promise};

use crate::subscriber::{counts, lines, scope, subscribe};
use crate::support::*;

#[tokio::test]
async fn each_job_runs_in_the_span_of_its_own_sender() {
    subscribe();
    for worker in info_span!("spawner").in_scope(|| [log(), on_thread()]) {
        let eager = info_span!("eager").in_scope(|| worker.execute((), |_, ()| scope()));
        let bare = worker.execute((), |_, ()| scope());
        let awaited = worker.call((), |_, ()| scope()).into_future().instrument(info_span!("lazy"));
        assert_eq!(
            [eager.await, bare.await, awaited.await].map(Result::unwrap),
            ["eager", "", "lazy"]
        );
    }
}

#[tokio::test]
async fn an_async_job_keeps_its_span_across_awaits_and_leaves_it_in_between() {
    subscribe();
    let (worker, (gate, latch)) = (log(), gate());
    let reply = info_span!("request").in_scope(|| {
        worker.execute_async(latch, async |_, latch| {
            let before = scope();
            latch.pass().await;
            [before, scope()]
        })
    });
    let gate = gate.reached().await;
    assert_eq!(scope(), "");
    gate.open();
    assert_eq!(reply.await.unwrap(), ["request", "request"]);
}

#[tokio::test]
async fn each_concurrent_job_keeps_its_own_span_also_after_a_wait_for_the_limit() {
    subscribe();
    let worker = log();
    let replies = [info_span!("a"), info_span!("b"), info_span!("c")].map(|span| {
        let job = worker.call_concurrent(2, (), async |_, ()| {
            let before = scope();
            yield_now().await;
            before + &scope()
        });
        span.in_scope(|| job.start())
    });
    let scopes = futures::future::try_join_all(replies).await.unwrap();
    assert_eq!(scopes, ["aa", "bb", "cc"]);
}

#[tokio::test]
async fn the_span_follows_forwards_nested_calls_and_dispatch() {
    subscribe();
    let (first, second) = (log(), on_thread());
    let [forwarded, background] = info_span!("request").in_scope(|| {
        let forwarded = first.execute_and_resume(1, note, &second, |_, _| scope());
        [forwarded, dispatch::on_background((), |()| scope())]
    });
    let nested = info_span!("request").in_scope(|| {
        first.execute(second, |_, second| {
            info_span!("step").in_scope(|| second.execute((), |_, ()| scope()))
        })
    });
    assert_eq!([forwarded.await, background.await].map(Result::unwrap), ["request", "request"]);
    assert_eq!(nested.await.unwrap().await.unwrap(), "request/step");
}

#[tokio::test]
async fn self_sends_do_not_nest() {
    type Countdown = (u32, Promise<String>);
    fn step((): &mut (), (left, done): Countdown) {
        let _entered = info_span!("step").entered();
        let me = current().unwrap();
        match left {
            0 => done.set(scope()),
            _ if left % 2 == 0 => me.call((left - 1, done), step).try_tell().unwrap(),
            _ => me.call_async((left - 1, done), later).try_tell().unwrap(),
        }
    }
    async fn later(state: &mut (), countdown: Countdown) {
        yield_now().await;
        step(state, countdown);
    }
    subscribe();
    let (worker, (done, last_scope)) = (Worker::spawn(()), promise());
    info_span!("request").in_scope(|| worker.execute((10, done), step));
    assert_eq!(last_scope.await.unwrap(), "request/step");
}

#[tokio::test]
async fn a_dead_letter_is_a_warning_in_its_sender_s_span() {
    subscribe();
    let worker = named("orders");
    info_span!("request").in_scope(|| worker.call(1, note).try_tell().unwrap());
    worker.terminate(Terminate::Now).await;
    let [line] = lines().try_into().unwrap();
    assert_says(line, r#"WARN in [request] message=dead letter worker="orders" kind=Terminated"#);
}

#[tokio::test]
async fn a_panic_is_logged_as_an_error() {
    subscribe();
    named("orders").call((), explode).await.unwrap_err();
    let [line] = lines().try_into().unwrap();
    assert!(line.starts_with("ERROR"), "{line}");
    assert_says(line, "boom");
}

#[tokio::test]
async fn a_job_that_runs_in_place_passes_its_senders_span_to_its_self_sends() {
    subscribe();
    let worker = workhive::Worker::builder().in_place().spawn(());
    worker.call((), |_, ()| ()).await.unwrap();
    let job = |_: &mut (), ()| {
        let me = workhive::current().unwrap();
        (scope(), info_span!("inner").in_scope(|| me.execute((), |_, ()| scope())))
    };
    let (own, later) =
        worker.call((), job).into_future().instrument(info_span!("caller")).await.unwrap();
    assert_eq!([own, later.await.unwrap()], ["caller", "caller"]);
}

#[tokio::test]
async fn a_job_s_span_is_entered_once_for_each_poll() {
    subscribe();
    let (worker, span) = (log(), info_span!("request"));
    let (sync, with_an_await) = span.in_scope(|| {
        (worker.execute(1, note), worker.execute_async((), async |_, ()| yield_now().await))
    });
    let before = counts().entered;
    tokio::try_join!(sync, with_an_await).unwrap();
    assert_eq!(counts().entered - before, 1 + 2);
}

#[tokio::test]
async fn a_span_closes_when_its_last_job_has_ended_or_failed() {
    subscribe();
    let (worker, other, (gate, latch)) = (log(), log(), gate());
    info_span!("request").in_scope(|| {
        worker.execute_and_resume(1, note, &other, note);
        worker.execute_async(latch, async |_, latch| latch.pass().await);
        worker.execute(2, note);
    });
    let _gate = gate.reached().await;
    assert_eq!(counts().open, 1);
    other.terminate(Terminate::Drain).await;
    worker.terminate(Terminate::Now).await;
    assert_eq!(counts().open, 0);
}

#[derive(workhive::Actor)]
#[actor(no_spans)]
struct Untraced;

#[tokio::test]
async fn a_worker_without_spans_runs_its_jobs_in_none_and_keeps_none_open() {
    subscribe();
    let (traced, actor) = (log(), workhive::Actor::spawn(Untraced));
    let replies = info_span!("request").in_scope(|| {
        let direct = actor.execute((), |_, ()| scope());
        assert_eq!(counts().open, 1);
        [direct, traced.execute_and_resume(1, note, &actor, |_, _| scope())]
    });
    assert_eq!(futures::future::try_join_all(replies).await.unwrap(), ["", ""]);

    let plain = Worker::builder().no_spans().spawn(());
    let _reply = info_span!("request").in_scope(|| plain.execute((), |_, ()| ()));
    assert_eq!(counts().open, 0);
}

#[tokio::test]
async fn a_panic_is_logged_in_its_sender_s_span() {
    subscribe();
    let replies = info_span!("request").in_scope(|| {
        [log().execute((), explode), log().execute_async((), async |log, ()| explode(log, ()))]
    });
    futures::future::join_all(replies).await;
    let in_span = |line: &String| line.starts_with("ERROR in [request]");
    assert_eq!(lines().iter().map(in_span).collect::<Vec<_>>(), [true, true]);
}
