//! A job runs in its sender's span, and what goes wrong unheard is logged.

use std::cell::RefCell;
use std::fmt::Write;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::task::yield_now;
use tracing::level_filters::LevelFilter;
use tracing::{Event, Instrument, Span, info_span};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::{LookupSpan, Registry};
use workhive::{Promise, Terminate, Worker, current, dispatch, promise};

use crate::support::*;

thread_local! {
    /// The lines logged on this thread, if its test wants them.
    static LINES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

static INSTALLED: AtomicBool = AtomicBool::new(false);

struct Recorder;

impl Layer<Registry> for Recorder {
    /// Off until it is the global subscriber. Otherwise a test on another thread could reach a call
    /// site in between, and tracing would remember that nobody listens there.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(if INSTALLED.load(Ordering::SeqCst) { LevelFilter::INFO } else { LevelFilter::OFF })
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, Registry>) {
        LINES.with_borrow_mut(|lines| {
            let Some(lines) = lines else { return };
            let mut line = format!("{} in [{}]", event.metadata().level(), scope());
            event.record(&mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                write!(line, " {field}={value:?}").unwrap();
            });
            lines.push(line);
        });
    }
}

fn subscribe() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        tracing::subscriber::set_global_default(Registry::default().with(Recorder)).unwrap();
        INSTALLED.store(true, Ordering::SeqCst);
        tracing::callsite::rebuild_interest_cache();
    });
    LINES.set(Some(Vec::new()));
}

/// The names of the current span and its ancestors, outermost first.
fn scope() -> String {
    let names = Span::current().with_subscriber(|(id, dispatch)| {
        let span = dispatch.downcast_ref::<Registry>().unwrap().span(id).unwrap();
        span.scope().from_root().map(|span| span.name()).collect::<Vec<_>>().join("/")
    });
    names.unwrap_or_default()
}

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
    let worker = named("ledger");
    info_span!("request").in_scope(|| worker.call(1, note).try_tell().unwrap());
    worker.terminate(Terminate::Now).await;
    let [line] = LINES.take().unwrap().try_into().unwrap();
    assert_says(line, r#"WARN in [request] message=dead letter worker="ledger" kind=Terminated"#);
}

#[tokio::test]
async fn a_panic_is_logged_as_an_error() {
    subscribe();
    named("ledger").call((), explode).await.unwrap_err();
    let [line] = LINES.take().unwrap().try_into().unwrap();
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
