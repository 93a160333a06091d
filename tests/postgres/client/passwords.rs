//! No error, log line or `Debug` output shows a password.

use std::error::Error;

use workhive::scheduler::{Scheduler, SchedulerErrorKind};

use crate::conformance::support::Logs;
use crate::harness::*;

/// Every way in which `error` and its causes can be printed.
fn prints(error: &(dyn Error + 'static)) -> Vec<String> {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    causes.map(|error| format!("{error} {error:?} {error:#?}")).collect()
}

#[track_caller]
fn assert_hidden(password: &str, mut texts: Vec<String>, logs: &Logs) {
    texts.extend(logs.lines_with(""));
    texts.retain(|text| text.contains(password));
    assert!(texts.is_empty(), "{texts:#?}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_url_that_is_refused_is_not_quoted() {
    run_logged(async |logs| {
        let port = Cluster::shared().port;
        let server = format!("127.0.0.1:{port}");
        let (store, invalid) = (SchedulerErrorKind::Store, SchedulerErrorKind::Invalid);
        for (url, kind) in [
            (format!("postgres://postgres:hunter2@{server}/postgres"), store),
            (format!("postgres://postgres@{server}/postgres?password=hunter2"), store),
            (format!("postgres://postgres@{server}/postgres?password=a&hunter2"), store),
            (format!("postgres://postgres@{server}/postgres?pwd=hunter2&password=a"), store),
            (format!("postgres://postgres:a@{server}/postgres?sslpassword=hunter2"), store),
            (format!("postgres://postgres:hunter2@{server}/postgres?sslmode=hunter2"), invalid),
            (format!("postgres://postgres:hunter2@{server}00/postgres"), invalid),
            // Passwords that lack their escapes, so that a part of them passes for the server.
            (format!("postgres://postgres:a@{server}/hunter2@{server}/postgres"), invalid),
            (format!("postgres://postgres:a@{server}?hunter2@{server}/postgres"), invalid),
            (format!("postgres://postgres:a@{server}#hunter2@{server}/postgres"), invalid),
            (format!("postgres:postgres:hunter2@{server}?host=127.0.0.1&port={port}"), invalid),
            (format!("postgresql+driver://postgres:hunter2@{server}/postgres"), invalid),
            (format!("host=127.0.0.1 port={port} password=hunter2"), invalid),
        ] {
            let error = Scheduler::open(&url).await.unwrap_err();
            assert_hidden("hunter2", prints(&error), &logs);
            assert_eq!(error.kind(), kind, "{url}: {error}");
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_parameter_that_is_not_known_is_reported_by_its_place() {
    run_logged(async |logs| {
        let db = Db::on(Cluster::shared());
        let url = with_parameter(&db.url, "channel_binding=prefer&sslmode=disable");
        assert_works(&summing(db.builder().open(url).await.unwrap()).await).await;
        assert_eq!(logs.lines_with("parameter 2 of the PostgreSQL URL").len(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_scheduler_that_is_locked_out_says_why_but_not_with_what() {
    run_logged(async |logs| {
        let db = Db::on(Cluster::shared());
        db.execute("CREATE ROLE @ SUPERUSER LOGIN PASSWORD U&'hunter\\0032 \\0040/?#%'").await;
        let login = format!("postgres://{}:hunter2%20%40%2F%3F%23%25@", db.schema);
        let url = login + db.url.split_once('@').unwrap().1;
        let scheduler = summing(db.polling().open(url).await.unwrap()).await;
        let (work, chain) = (scheduler.schedule(sum(1)).await, scheduler.schedule(diamond()).await);
        let (work, chain) = (work.unwrap(), chain.unwrap());
        let mut texts = vec![format!("{:#?}", (&scheduler, &work, &chain, work.observe()))];
        db.until_listening(1).await;

        db.execute("ALTER ROLE @ PASSWORD 'changed'").await;
        eventually(async || {
            db.cut("TRUE").await;
            let Err(error) = scheduler.schedule(sum(1)).await else { return false };
            texts.extend(prints(&error));
            error.to_string().contains("password authentication failed")
        })
        .await;
        logs.line_with("cannot claim work").await;
        assert_hidden("hunter2", texts, &logs);
    });
}
