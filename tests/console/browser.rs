//! The page, as someone on call uses it.

use std::sync::atomic::Ordering;
use std::time::{Duration, UNIX_EPOCH};

use fantoccini::key::Key;
use workhive::OnPanic;

use crate::support::*;
use crate::webdriver::Browser;

fn with_actions(scheduler: &Scheduler) -> Console {
    Console::new().hive(Hive::current()).scheduler(scheduler.clone()).allow_actions()
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_failure_is_found_read_retried_and_seen_to_succeed() {
    let (scheduler, mend) = started().await;
    let chain = scheduler
        .schedule(Chain::begin_with(charge("card declined")).then(charge("receipt")))
        .await
        .unwrap();
    chain.finished().await.unwrap_err();
    let browser = Browser::open(with_actions(&scheduler), "").await;
    browser.sees(".tiles", "Failed 2").await;
    browser.sees(".charts", "2 failed").await;

    browser.click("Failures").await;
    browser.click("card declined").await;
    browser.sees(".explanation", "It failed for good at attempt 1").await;
    browser.sees("tbody", &format!(":{} card declined", std::process::id())).await;
    browser.sees(".graph", "#2 · failed").await;
    mend();
    browser.click("Retry").await;
    browser.sees(".explanation", "It has succeeded.").await;
    browser.sees(".graph", "#2 · succeeded").await;
    browser.sees(".values", "Output \"card declined\"").await;

    let requested = browser
        .eval("performance.getEntriesByType('resource').map((it) => it.name.split('?')[0])")
        .await;
    assert!(requested.as_array().unwrap().iter().all(|url| *url == browser.url), "{requested}");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_stuck_actor_is_found_with_whom_it_waits_for() {
    let (checkout, gate) = stuck_checkout().await;
    checkout.call((), |_, ()| ()).tell().await.unwrap();
    let browser = Browser::open(Console::new().hive(Hive::current()), "/").await;
    browser.sees("tbody tr:first-child", "Checkout 1 1").await;
    assert_eq!(browser.text("nav a").await, "All actors Supervision Waits Incidents");

    browser.click("Waits").await;
    let row = format!("tr[data-key='{}']", checkout.id());
    browser.sees(&row, "place_order").await;
    browser.sees(&format!("{row} td:last-child"), "Warehouse").await;
    browser.sees(".graph [aria-current]", "count_stock").await;
    assert_eq!(browser.eval("document.querySelectorAll('.graph .edge').length").await, 1);
    gate.open();
    browser.sees("main", "No job is running").await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn markup_stays_text() {
    let markup = "<img src=x onerror=alert(1)></td><b class=injected>&amp;";
    let (scheduler, _) = started().await;
    failed(&scheduler, charge(markup).tag(markup).key(markup).unique(markup, Existing::Keep)).await;
    let root = Supervisor::builder().name(markup).spawn();
    let worker = Worker::builder().name(markup).on_panic(OnPanic::Resume).spawn(());
    let console = with_actions(&scheduler);
    worker.execute(markup, |_, text| panic!("{text}")).await.unwrap_err();
    let waiting = worker.execute_async(stuck_checkout().await, async |_, (checkout, _gate)| {
        checkout.call((), |_, ()| ()).await
    });

    let browser = Browser::open(console, "").await;
    for (view, selectors) in [
        ("work", &[".label", ".error"][..]),
        ("failures", &[".error"]),
        ("details?id=1", &[".values .card:first-child pre", "dl", ".alert", "tbody"]),
        ("actors", &["tbody"]),
        ("tree", &[".tree"]),
        ("waits", &[".graph title", "tbody"]),
        ("incidents", &[".error"]),
        (&format!("members?name={}", markup.replace('&', "%26")), &["h1"]),
    ] {
        browser.goto(&format!("{}#{view}", browser.url)).await.unwrap();
        browser.sees("#connection", "Live").await;
        for selector in selectors {
            browser.sees(selector, markup).await;
        }
        assert_eq!(
            browser.eval("document.querySelectorAll('main img, .injected').length").await,
            0,
            "{view}"
        );
    }
    drop((root, waiting));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn an_update_moves_nothing_that_is_typed_ticked_or_selected() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let schedule = async |tag: &str| scheduler.schedule(charge("a").tag(tag)).await.unwrap();
    schedule("first").await;
    let browser = Browser::open(with_actions(&scheduler), "#work").await;
    browser.sees("tbody", "first").await;

    browser.element("[name=tag]").await.send_keys("thi").await.unwrap();
    schedule("second").await;
    browser.sees("tbody", "second").await;
    assert_eq!(
        browser.eval("[document.activeElement.value, document.activeElement.selectionStart]").await,
        json!(["thi", 3])
    );

    browser.element("tr[data-key='1'] input").await.click().await.unwrap();
    schedule("third").await;
    browser.two_updates().await;
    browser.sees("#connection", "Paused").await;
    browser.element("tr[data-key='1'] input").await.click().await.unwrap();
    browser.eval("getSelection().selectAllChildren(document.querySelector('tbody .label'))").await;
    browser.two_updates().await;
    assert_eq!(browser.text("tbody .label").await, "second first");
    assert_eq!(browser.eval("getSelection().toString()").await, "second");

    // The filter goes into the URL, from which a new page gets it back.
    browser
        .element("[name=tag]")
        .await
        .send_keys(&format!("rd{}", char::from(Key::Enter)))
        .await
        .unwrap();
    browser.sees("tbody", "third").await;
    assert_eq!(browser.eval("location.hash").await, "#work?tag=third");
    browser.refresh().await.unwrap();
    browser.sees("tbody", "third").await;
    assert_eq!(browser.text("tbody .label").await, "third");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn many_are_retried_after_a_question_and_a_kind_is_paused_by_keyboard() {
    let (scheduler, mend) = started().await;
    let all = scheduler
        .schedule_all((0..600).map(|n| charge(&format!("order {n} timed out"))))
        .await
        .unwrap();
    for work in &all {
        work.output().await.unwrap_err();
    }
    mend();
    let browser = Browser::open(with_actions(&scheduler), "#failures").await;
    browser.sees("main", "600 in 1 group").await;
    browser.click("Retry").await;
    browser.click("Go back").await;
    assert_eq!(scheduler.counts(Query::all()).await.unwrap().get(WorkState::Failed), 600);
    browser.click("Retry all matching…").await;
    browser.sees("dialog", "Retry 600 pieces of work?").await;
    browser.click("Yes, retry").await;
    browser.sees("main", "No failures").await;
    all[599].output().await.unwrap();

    browser.click("Overview").await;
    browser.sees("tbody", "charge").await;
    let press = async |key| {
        browser
            .active_element()
            .await
            .unwrap()
            .send_keys(&char::from(key).to_string())
            .await
            .unwrap()
    };
    unstuck(eventually(async || {
        press(Key::Tab).await;
        browser.eval("document.activeElement.innerText").await == "Pause"
    }))
    .await;
    for key in [Key::Enter, Key::Tab, Key::Enter] {
        press(key).await;
    }
    browser.sees("tbody", "charge paused").await;
    assert_eq!(scheduler.pauses().await.unwrap(), ["charge".into()]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn it_says_when_it_is_empty_or_cut_off_and_fits_a_phone() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let browser = Browser::open(Console::new().scheduler(scheduler.clone()), "").await;
    browser.sees("main", "This store has no work yet").await;
    let midnight_in_2100 = UNIX_EPOCH + Duration::from_secs(4_102_444_800);
    let periodic = WorkRequest::every(Charge("x".repeat(300)), HOUR).not_before(midnight_in_2100);
    scheduler.schedule(periodic.tag("y".repeat(300))).await.unwrap();
    scheduler.schedule(WorkRequest::from_json("big", "[12345678901234567890123]")).await.unwrap();

    browser.click("Periodic").await;
    for hour in ["9:00:00", "10:00:00", "11:00:00"] {
        browser.sees("tbody time", hour).await;
    }
    browser.is_cut_off.store(true, Ordering::SeqCst);
    browser.sees("#connection", "Disconnected").await;
    browser.sees(".stale", "every 1h").await;
    browser.is_cut_off.store(false, Ordering::SeqCst);
    browser.sees("#connection", "Live, read-only").await;

    browser.set_window_size(400, 800).await.unwrap();
    for (view, part) in [
        ("overview", "charge"),
        ("work", "yyy"),
        ("details?id=1", "xxx"),
        ("details?id=2", "12345678901234567890123"),
    ] {
        browser.goto(&format!("{}#{view}", browser.url)).await.unwrap();
        browser.sees("main", part).await;
        assert_eq!(
            browser.eval("document.documentElement.scrollWidth <= innerWidth").await,
            true,
            "{view}"
        );
        assert_eq!(browser.text("main .content button").await, "");
    }
}
