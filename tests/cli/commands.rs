//! What each command does.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use serde_json::json;

use crate::support::*;

on_both_stores! {
    status_shows_kinds_limits_pauses_and_work_that_nobody_runs
    list_filters_and_shows_each_failure
    list_pages_through_everything_and_ends_quietly_on_a_closed_pipe
    show_says_why_work_waits_and_what_went_wrong
    values_come_back_exactly_as_stored
    stored_text_has_no_way_to_the_terminal
    filters_change_nothing_without_yes_and_then_everything
    ids_are_changed_one_by_one_and_each_refusal_is_named
    schedule_takes_the_options_of_a_request
    pause_resume_and_prune_say_what_they_did
    the_console_serves_the_store_and_keeps_to_loopback_without_a_token
}

async fn status_shows_kinds_limits_pauses_and_work_that_nobody_runs(store: Store) {
    let scheduler = store.started().await;
    scheduler.schedule(fail("broken")).await.unwrap().output().await.unwrap_err();
    scheduler.pause("echo").await.unwrap();
    let orphan = scheduler.schedule(WorkRequest::from_json("orphan", "1")).await.unwrap().id();

    let text = store.run("status").ok();
    assert_eq!(line(&text, "echo"), "echo 0 0 0 0 0 0 0 1 paused; 4 at once, 100 in 1h");
    assert_eq!(line(&text, "fail"), "fail 0 0 0 0 0 1 0 1");
    assert_says(&text, &format!(":{}", std::process::id()));
    assert_says(
        line(&text, "warning:"),
        "orphan has due work, and no live process has registered it",
    );

    let status = store.run("status --json").json();
    assert_eq!(status["kinds"][2]["oldest_due"]["id"], json!(orphan));
    assert_eq!(status["pauses"], json!(["echo"]));
    assert_eq!(status["processes"][0]["kinds"][0]["concurrency"], 4);
    assert_eq!(status["warnings"].as_array().unwrap().len(), 1);
}

async fn list_filters_and_shows_each_failure(store: Store) {
    let store = store.with_failures(1).await;
    let scheduler = store.started().await;
    let request = fail("no such customer").tag("eu").unique("bill-7", Existing::Keep);
    scheduler.schedule(request).await.unwrap().output().await.unwrap_err();
    scheduler
        .schedule(WorkRequest::every(Fail("later".into()), HOUR).delay(HOUR).tag("us"))
        .await
        .unwrap();

    assert_says(line(&store.run("list").ok(), "2"), "bill-7, eu no such customer");
    assert_eq!(
        line(&store.run("list").ok(), "1"),
        "1 old failed 0 1970-01-01 00:00:01+00:00 broken"
    );
    for (filters, expected) in [
        (&[][..], &[3, 2, 1][..]),
        (&["--oldest-first", "--limit", "2"], &[1, 2]),
        (&["--kind", "fail"], &[3, 2]),
        (&["--state", "failed", "--kind", "old,fail"], &[2, 1]),
        (&["--tag", "eu", "--tag", "us"], &[3, 2]),
        (&["--name", "bill-7"], &[2]),
        (&["--periodic"], &[3]),
        (&["--since", "1h"], &[3, 2]),
        (&["--until", "2000-01-01", "--state", "failed"], &[1]),
        (&["--kind", "'; DROP TABLE workhive_work; --"], &[]),
    ] {
        assert_eq!(store.listed(filters), expected, "{filters:?}");
    }
    store.run_with(&["list", "--kind", ""]).fails(1, "is empty");
}

async fn list_pages_through_everything_and_ends_quietly_on_a_closed_pipe(store: Store) {
    let store = store.with_failures(2_500).await;
    assert_eq!(store.listed(&[]), Vec::from_iter((1..=2_500).rev()));
    assert_eq!(store.run("list").ok().lines().count(), 2_501);

    let mut command = store.command(PROGRAM);
    let mut child = command
        .args(["list", "--json"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    let ended = child.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), &*String::from_utf8_lossy(&ended.stderr)), (Some(0), ""));
}

async fn show_says_why_work_waits_and_what_went_wrong(store: Store) {
    let scheduler = store.started().await;
    let chain = Chain::begin_with(fail("first line\nsecond line")).then(fail("never"));
    scheduler.schedule(chain).await.unwrap().finished().await.unwrap_err();
    scheduler.schedule(fail("later").delay(2 * HOUR)).await.unwrap();

    let text = store.run("show 1").ok();
    assert_says(&text, "Work 1, fail: failed\nIt failed for good at attempt 1");
    assert_says(&text, "error       first line\n            second line\n");
    assert_says(line(&text, "1"), &format!(":{} first line\\nsecond line", std::process::id()));
    assert_says(text.split_once("Children").unwrap().1, "work 1, which comes before it, failed");
    assert_says(store.run("show #3").ok(), "It is not due for another 1h 59m");

    let child = store.run("show 2 --json").json();
    assert_eq!(child["parents"], json!([{"id": 1, "kind": "fail", "state": "failed"}]));
    assert_eq!((&child["payload"], &child["attempts"]), (&json!("never"), &json!([])));
    store.run("show 99").fails(1, "the store has no work 99");
}

async fn values_come_back_exactly_as_stored(store: Store) {
    let scheduler = store.started().await;
    let value = r#"{"z":123456789012345678901234567890,"a":1.10,"huge":1e999}"#;
    let id = store.run_with(&["schedule", "echo", value]).ok().trim().parse().unwrap();
    scheduler.work::<Echo>(id).output().await.unwrap();
    scheduler.schedule(fail("broken")).await.unwrap().output().await.unwrap_err();

    let shown = store.run("show 1 --json").ok();
    for field in ["payload", "output", "progress"] {
        assert_says(&shown, &format!("\"{field}\":{value}"));
        assert_eq!(line(&store.run("show 1").ok(), field), format!("{field} {value}"));
    }
    let listed = store.run("list --json").ok();
    assert_says(&listed, &format!("\"output\":{value}"));
    assert_says(&listed, &format!("\"data\":{}", u128::MAX));

    store.sql("UPDATE workhive_work SET payload = '{damaged' WHERE id = 2").await;
    assert_eq!(store.run("show 2 --json").json()["payload"], "{damaged");
}

async fn stored_text_has_no_way_to_the_terminal(store: Store) {
    let text = "a\u{1b}[2J\u{9b}31m\u{7}\r\u{7f}\u{202e}b";
    let scheduler = store.started().await;
    let request = fail(text).tag(text).key(text).unique(text, Existing::Keep);
    scheduler.schedule(request).await.unwrap().output().await.unwrap_err();
    scheduler
        .schedule(WorkRequest::from_json("odd", "[\r\n1]").unique(text, Existing::Keep))
        .await
        .unwrap();
    store.sql(&format!("UPDATE workhive_work SET kind = '{text}' WHERE id = 2; UPDATE workhive_processes SET host = '{text}'")).await;

    let commands = [
        "status",
        "list",
        "show 1",
        "show 2",
        "retry 1",
        &format!("show {text}"),
        &format!("pause {text}"),
    ];
    for args in commands.into_iter().flat_map(|args| [args.to_owned(), format!("{args} --json")]) {
        // Colours are forced, so that nothing strips escapes on the way out.
        let ran =
            Ran::of(store.command(PROGRAM).env("CLICOLOR_FORCE", "1").args(args.split(' ')), "");
        let mut printed = ran.stdout + &ran.stderr;
        for code in [0, 1, 2, 31, 32, 33, 36] {
            printed = printed.replace(&format!("\u{1b}[{code}m"), "");
        }
        let is_harmful = |c: char| c != '\n' && (c.is_control() || c == '\u{202e}');
        assert!(
            !printed.is_empty() && !printed.contains(is_harmful),
            "{args:?} prints {printed:?}"
        );
    }
    assert_eq!(store.run("show 1 --json").json()["failure"]["message"], text);
}

async fn filters_change_nothing_without_yes_and_then_everything(store: Store) {
    let store = store.with_failures(1_201).await;
    store.sql("UPDATE workhive_work SET state = 6 WHERE id = 1").await;
    store.run("retry --kind old").fails(1, "would retry 1200 pieces of work (1200 failed)");
    store.run("retry --yes").fails(2, "required");
    store.run("retry 1 --kind old").fails(2, "cannot be used with");
    store.run("cancel --state succeeded --yes").fails(1, "only work in these states");
    assert_eq!(store.listed(&["--state", "failed"]).len(), 1_200);

    assert_eq!(store.run("retry --kind old --yes").ok(), "retried 1200 pieces of work\n");
    assert_eq!(store.listed(&["--state", "finished"]), [1]);
    assert_eq!(store.run("retry --kind old").ok(), "retried 0 pieces of work\n");
    assert_eq!(
        store.run("cancel --kind old -y --json").json(),
        json!({"cancelled": 1_200, "refused": 0})
    );
    assert_eq!(
        store.run("retry --state cancelled --until 2000-01-01 -y").ok(),
        "retried 1 piece of work\n"
    );
}

async fn ids_are_changed_one_by_one_and_each_refusal_is_named(store: Store) {
    let scheduler = store.open().await;
    scheduler.schedule(Chain::begin_with(fail("a")).then(fail("b"))).await.unwrap();
    assert_eq!(store.run("cancel 2 1 1").ok(), "cancelled 2 pieces of work\n");
    store.run("cancel 1").fails(1, "work 1 has finished already");
    store.run("retry 2").fails(1, "retry that instead");

    let ran = store.run("retry 1 2 99");
    assert_eq!(ran.stdout, "retried 2 pieces of work\n");
    ran.fails(1, "no work 99");
    assert_eq!(store.listed(&["--state", "pending,blocked"]), [2, 1]);
}

async fn schedule_takes_the_options_of_a_request(store: Store) {
    let scheduler = store.open().await;
    let ran = store
        .run("schedule report -5 --at 2100-01-01 --priority -3 --tag a --tag b --key k --name n");
    assert_says(&ran.stderr, "no live process has registered report");
    assert_eq!(ran.ok(), "1\n");
    let work = json!(scheduler.info(1.into()).await.unwrap());
    let fields = ["next_run", "priority", "tags", "key", "name"].map(|field| &work[field]);
    assert_eq!(json!(fields), json!(["2100-01-01T00:00:00Z", -3, ["a", "b"], "k", "n"]));
    assert_eq!(
        store.run("schedule report 1 --name n --json").json(),
        json!({"id": 1, "is_new": false})
    );

    let from_input =
        |input| Ran::of(store.command(PROGRAM).args(["schedule", "report", "-"]), input);
    let id = from_input("\u{feff}{\"a\": 1}\r\n").ok().trim().parse().unwrap();
    assert_eq!(scheduler.payload(id).await.unwrap(), "{\"a\": 1}");
    from_input(&"1".repeat(2 << 20)).fails(1, "over the limit");
    store.run("schedule report {a:1}").fails(1, "is not JSON");
    assert_eq!(store.listed(&[]).len(), 2);
}

async fn pause_resume_and_prune_say_what_they_did(store: Store) {
    let store = store.with_failures(3).await;
    let scheduler = store.open().await;
    store.run("pause").fails(2, "required");
    assert_eq!(store.run("pause old").stderr, "");
    assert_says(store.run("pause odl").stderr, "check its spelling");
    assert_eq!(store.run("pause --all").ok(), "paused all work\n");
    assert_says(store.run("resume old").stderr, "all work is still paused");
    assert_eq!(store.run("resume --all --json").json(), json!({"changed": true}));
    assert_eq!(scheduler.pauses().await.unwrap(), ["odl".into()]);

    scheduler.schedule(fail("new")).await.unwrap().cancel().await.unwrap();
    assert_eq!(store.run("prune --older-than 1h").ok(), "deleted 3 pieces of work\n");
    assert_eq!(store.listed(&[]), [4]);
}

async fn the_console_serves_the_store_and_keeps_to_loopback_without_a_token(store: Store) {
    let store = store.with_failures(1).await;
    store.run("console --listen 0.0.0.0:0").fails(1, "needs a token");

    let mut command = tokio::process::Command::from(store.command(PROGRAM));
    command.args(["console", "--listen", "0", "--token", "sesame"]).stdout(Stdio::piped());
    let mut child = command.kill_on_drop(true).spawn().unwrap();
    let mut printed =
        BufReader::new(std::fs::File::from(child.stdout.take().unwrap().into_owned_fd().unwrap()));
    let mut first_line = String::new();
    printed.read_line(&mut first_line).unwrap();
    let address = first_line.split('/').nth(2).unwrap();
    let ask = |request: &str, token: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        write!(
            stream,
            "{request} HTTP/1.0\r\nHost: {address}\r\nAuthorization: Bearer {token}\r\n\r\n"
        )
        .unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    assert!(address.starts_with("127.0.0.1:"), "{first_line}");
    assert_says(ask("GET /?read=list", "sesame"), "\"error\":\"broken\"");
    assert_says(ask("GET /?read=overview", "sesame"), "\"failed\":{\"count\":1,");
    assert_says(ask("GET /?read=list", "wrong"), "401 Unauthorized");
    assert_says(ask("POST /?act=retry&ids=1", "sesame"), "403 Forbidden");
}
