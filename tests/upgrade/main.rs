//! A process of the released version is running when this version migrates its store. The tests are
//! ignored, since they need that process's program, in `released/`. `.ci/upgrade` builds it and
//! runs them.

#![cfg(unix)]

#[path = "../postgres/harness/cluster.rs"]
#[allow(dead_code, reason = "these tests never stop the server")]
mod cluster;
#[path = "../postgres/harness/guard.rs"]
#[allow(dead_code, reason = "only `cluster` uses it")]
mod guard;
mod workload;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use sqlx::{AssertSqlSafe, PgPool, Row, raw_sql};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use workhive::scheduler::{Query, WorkRequest, WorkState};

use self::cluster::Cluster;
use self::guard::Guard;
use self::workload::Step;

/// The path of the program that is built from `released/`.
const PROGRAM: &str = "WORKHIVE_TEST_RELEASED";

/// Enough work, which is never due, for the migration to take several steps.
const BACKLOG: &str = "
    WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
    INSERT INTO workhive_work (kind, state, rank, run_at, needs, is_tail, parents_left,
                               has_parents, has_children, created_at, payload)
    SELECT 'backlog', 0, 0, 1e17, '[]', FALSE, 0, FALSE, FALSE, 0, 'null' FROM n";

/// Direct access to the store.
enum Database {
    Sqlite(PathBuf),
    Postgres(PgPool),
}

impl Database {
    /// Runs `sql`, and returns the number that it selects, if any.
    async fn run(&self, sql: &'static str) -> Option<i64> {
        match self {
            Self::Sqlite(path) => {
                let connection = rusqlite::Connection::open(path).unwrap();
                let number = connection.query_row(sql, [], |row| row.get(0));
                rusqlite::OptionalExtension::optional(number).unwrap()
            }
            Self::Postgres(pool) => {
                let rows = raw_sql(AssertSqlSafe(sql)).fetch_all(pool).await.unwrap();
                rows.first().map(|row| row.get(0))
            }
        }
    }
}

/// The lines that one process has reported.
#[derive(Clone, Default)]
struct Reports(watch::Sender<Vec<String>>);

impl Reports {
    fn reporter(&self) -> impl Fn(String) + Clone + Send + Sync + use<> {
        let lines = self.0.clone();
        move |line| lines.send_modify(|lines| lines.push(line))
    }

    /// Waits until each of `parts` is in three more lines.
    async fn until_more(&self, parts: &[&str]) {
        let (mut lines, from) = (self.0.subscribe(), self.0.borrow().len());
        let has = |lines: &[String], part| lines.iter().filter(|it| it.contains(part)).count() >= 3;
        lines.wait_for(|lines| parts.iter().all(|&part| has(&lines[from..], part))).await.unwrap();
    }
}

async fn upgrade(location: &str, database: Database) {
    let program = std::env::var_os(PROGRAM)
        .unwrap_or_else(|| panic!("{PROGRAM} is not set; run these tests with .ci/upgrade"));
    let mut command = Command::new(program);
    command.args([location, "public"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut process = command.kill_on_drop(true).spawn().unwrap();
    let (old, new) = (Reports::default(), Reports::default());
    let (mut lines, report) =
        (BufReader::new(process.stdout.take().unwrap()).lines(), old.reporter());
    let reading = tokio::spawn(async move {
        while let Some(line) = lines.next_line().await.unwrap() {
            report(line);
        }
    });
    let does_everything = async || old.until_more(&["ran old", "child", "tick", "pruned"]).await;
    let format = async || database.run("SELECT max(version) FROM workhive_migrations").await;
    let lease = async || database.run("SELECT max(lease_until) FROM workhive_nodes").await;

    does_everything().await;
    database.run(BACKLOG).await;
    assert_eq!(format().await, Some(1));
    let scheduler = workload::open(location, "public").await;
    assert!(format().await > Some(1));

    // The old process, alone on the migrated store, goes on with all its work and renews its lease.
    let last_lease = lease().await;
    does_everything().await;
    while lease().await == last_lease {
        sleep(Duration::from_millis(20)).await;
    }

    // Both versions schedule, run and prune.
    workload::start(&scheduler, new.reporter()).await;
    for round in 0..20 {
        workload::round(&scheduler, &format!("new {round}"), new.reporter()).await;
    }
    // Work that uses the new format runs once too, beside a process that does not know of it.
    let requests = ["keyed 1", "keyed 2"].map(|name| {
        new.reporter()(format!("expect {}", workload::attempt(name, 1, 0, None)));
        WorkRequest::once(Step { name: name.to_owned(), fails_once: false }).key("tenant")
    });
    scheduler.schedule_all(requests).await.unwrap();
    let has_run =
        |lines: &Vec<String>| lines.iter().filter(|it| it.contains("ran keyed")).count() == 2;
    new.0.subscribe().wait_for(has_run).await.unwrap();

    // The old process runs what the new one schedules.
    scheduler.shutdown(Duration::from_secs(10)).await.unwrap();
    let scheduler = workload::open(location, "public").await;
    workload::round(&scheduler, "last", new.reporter()).await;

    // Waiting closes the old process's standard input.
    assert!(process.wait().await.unwrap().success());
    reading.await.unwrap();
    assert_ran_as_expected(old.0.borrow().iter().chain(&*new.0.borrow()));
    let counts = scheduler.counts(Query::all()).await.unwrap();
    let unsuccessful = counts.total() - counts.get(WorkState::Succeeded);
    assert_eq!(unsuccessful, 20_001, "more than the backlog and the periodic work: {counts:?}");
}

fn assert_ran_as_expected<'a>(lines: impl Iterator<Item = &'a String>) {
    let mut surplus = BTreeMap::<_, i32>::new();
    for line in lines {
        match line.split_once(' ') {
            Some(("expect", attempt)) => *surplus.entry(attempt).or_default() -= 1,
            Some(("ran", attempt)) => *surplus.entry(attempt).or_default() += 1,
            _ => {}
        }
    }
    surplus.retain(|_, surplus| *surplus != 0);
    assert!(surplus.is_empty(), "these attempts were lost (-1) or not expected: {surplus:#?}");
}

const LIMIT: Duration = Duration::from_secs(60);

#[tokio::test]
#[ignore = "needs the released version; run .ci/upgrade"]
async fn a_released_process_on_sqlite_loses_and_doubles_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("work.db");
    let test = upgrade(path.to_str().unwrap(), Database::Sqlite(path.clone()));
    timeout(LIMIT, test).await.expect("the test is stuck");
}

#[tokio::test]
#[ignore = "needs the released version and PostgreSQL; run .ci/upgrade"]
async fn a_released_process_on_postgres_loses_and_doubles_nothing() {
    let cluster = Cluster::new();
    let url = cluster.url();
    let test = upgrade(&url, Database::Postgres(PgPool::connect_lazy(&url).unwrap()));
    timeout(LIMIT, test).await.expect("the test is stuck");
}
