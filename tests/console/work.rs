//! The views of a store, and the actions on it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::SystemTime;

use futures::future::join_all;

use crate::support::*;

#[tokio::test]
async fn failures_are_grouped_by_their_error_with_the_causes_first() {
    let (scheduler, _) = started().await;
    for error in ["order 17 is gone", "status 503", "order 9f-3 is gone", "status 404"] {
        failed(&scheduler, charge(error)).await;
    }
    let children = Chain::combine((0..3).map(|_| charge("never")));
    let chain = scheduler.schedule(Chain::begin_with(charge("status 503")).then(children)).await;
    chain.unwrap().finished().await.unwrap_err();

    let failures = read(&Console::new().scheduler(scheduler), "failures").await;
    assert_eq!(each(&failures["groups"], "/ids"), json!([[5, 2], [3, 1], [4], [8, 7, 6]]));
}

#[tokio::test]
async fn an_action_on_a_filter_goes_in_batches_and_spares_newer_work() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    scheduler.schedule_all((0..700).map(|_| charge("a").tag("t"))).await.unwrap();
    let console = Console::new().scheduler(scheduler.clone()).allow_actions();
    assert_eq!(
        read(&console, "count&for=cancel&tag=t").await,
        json!({"count": 700, "newest": 700})
    );
    scheduler.schedule(charge("newer").tag("t")).await.unwrap();

    assert_eq!(send(&console, Request::post("/?act=cancel&tag=t")).await.status(), 400);
    let first = act(&console, "cancel&tag=t&before=701").await;
    assert_eq!((&first["changed"], &first["after"]), (&json!(500), &json!(500)));
    let second = act(&console, "cancel&tag=t&before=701&after=500").await;
    assert_eq!((&second["changed"], &second["after"]), (&json!(200), &json!(null)));
    assert_eq!(each(&read(&console, "list&state=pending").await["rows"], "/id"), json!([701]));

    // Cancelled work is retried only if it, or its state, is named.
    assert_eq!(act(&console, "retry&tag=t&before=701").await["changed"], 0);
    assert_eq!(act(&console, "retry&state=succeeded&before=701").await["changed"], 0);
    assert_eq!(act(&console, "retry&ids=3,4").await["changed"], 2);
    assert_eq!(
        each(&read(&console, "list&state=pending").await["rows"], "/id"),
        json!([701, 4, 3])
    );
}

#[tokio::test]
async fn hidden_or_redacted_values_are_in_no_view() {
    let (scheduler, mend) = started().await;
    let payload = WorkRequest::from_json("charge", "\"secret\"");
    mend();
    let id = scheduler.schedule(payload).await.unwrap().id();
    scheduler.work::<Charge>(id).output().await.unwrap();
    let open = Console::new().scheduler(scheduler);
    assert_eq!(read(&open, "work&id=1").await["output"]["text"], "\"secret\"");

    let redacted = open.clone().redact(|kind, json| format!("{kind}, {} bytes", json.len()));
    assert_eq!(read(&redacted, "work&id=1").await["payload"]["text"], "charge, 8 bytes");
    for console in [redacted, open.clone().hide_payloads()] {
        for view in ["work&id=1", "list", "failures&state=succeeded", "overview"] {
            assert!(!read(&console, view).await.to_string().contains("secret"), "{view}");
        }
    }
    let panicking = open.redact(|_, _| panic!("a faulty hook"));
    assert_eq!(send(&panicking, Request::get("/?read=work&id=1")).await.status(), 500);
}

#[cfg(feature = "testing")]
#[tokio::test(start_paused = true)]
async fn viewers_share_one_reading_while_it_is_fresh() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    scheduler.schedule(charge("a")).await.unwrap();
    let readings = Arc::new(AtomicUsize::new(0));
    let counter = readings.clone();
    let console = Console::new()
        .scheduler(scheduler)
        .redact(move |_, _| counter.fetch_add(1, Ordering::SeqCst).to_string());

    join_all((0..100).map(|_| read(&console, "work&id=1"))).await;
    read(&console, "work&id=1").await;
    tokio::time::sleep(HOUR).await;
    assert_eq!(readings.load(Ordering::SeqCst), 1);
    assert_eq!(read(&console, "work&id=1").await["payload"]["text"], "1");
}

#[tokio::test]
async fn the_charts_and_counts_of_a_large_store_stop_at_their_limits() {
    let folder = tempfile::tempdir().unwrap();
    let scheduler = Scheduler::open(folder.path().join("work.db")).await.unwrap();
    let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
    let minutes_ago = |minutes: u64| (now / 10 * 10 - 60 * minutes) * 1_000_000;
    let file = rusqlite::Connection::open(folder.path().join("work.db")).unwrap();
    // Each waited for 2 s. The first two periods together are more than one read takes.
    for (count, state, at) in [
        (30_000, 4, minutes_ago(1)),
        (60_000, 4, minutes_ago(5)),
        (3, 5, minutes_ago(20)),
        (9, 4, minutes_ago(90)),
    ] {
        let fill = format!(
            "WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
             INSERT INTO workhive_work (kind, state, rank, run_at, needs, is_tail, parents_left, has_parents,
                                        has_children, created_at, started_at, finished_at, payload)
             SELECT 'a', {state}, 0, {at} - 2000000, '[]', 0, 0, 0, 0, 0, {at}, {at}, '1' FROM n"
        );
        file.execute_batch(&fill).unwrap();
    }
    let console = Console::new().scheduler(scheduler);
    let busy_periods = |overview: &Value| {
        let figures = each(&overview["periods"], "/1");
        let is_busy = |it: &&Value| it.is_array() && it[2] != 0;
        Value::from_iter(figures.as_array().unwrap().iter().filter(is_busy).cloned())
    };
    let (first, capped) = (
        json!([30_000, 0, 30_000, 60_000.0, 2.0, false]),
        json!([50_000, 0, 50_000, 100_000.0, 2.0, true]),
    );
    let overview = read(&console, "overview").await;
    assert_eq!(busy_periods(&overview), json!([capped, first]));
    assert_eq!(overview["periods"][0][1], json!(null));
    let counts = &overview["kinds"][0]["counts"];
    assert_eq!(counts["succeeded"], json!({"count": 10_000, "is_capped": true}));
    assert_eq!(counts["failed"], json!({"count": 3, "is_capped": false}));

    let overview = read(&console, "overview&again=1").await;
    assert_eq!(busy_periods(&overview), json!([[0, 3, 3, 6.0, 2.0, false], capped, first]));
}

#[tokio::test]
async fn a_large_chain_is_drawn_in_part() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let long =
        (0..500).fold(Chain::begin_with(charge("first")), |chain, _| chain.then(charge("next")));
    scheduler.schedule(long).await.unwrap();
    let wide = Chain::combine((0..500).map(|_| charge("part"))).then(charge("sum"));
    let sum = *scheduler.schedule(wide).await.unwrap().ids().last().unwrap();
    let console = Console::new().scheduler(scheduler);
    for id in [250.into(), sum] {
        let chain = &read(&console, &format!("work&id={id}")).await["chain"];
        let steps = each(&chain["steps"], "/id");
        assert!(steps.as_array().unwrap().contains(&json!(id)));
        assert_eq!((steps.as_array().unwrap().len(), &chain["is_cut"]), (41, &json!(true)));
    }
}
