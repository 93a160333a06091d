//! Stores with work in them, and running the command on one.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;
pub(crate) use workhive::scheduler::*;

pub(crate) use crate::common::{HOUR, assert_says};
use crate::server::Cluster;

/// Makes each of these async functions a test on SQLite, and another on PostgreSQL.
macro_rules! on_both_stores {
    ($($test:ident)*) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $test() {
                crate::common::unstuck(super::$test(super::Store::sqlite())).await;
            })*
        }
        mod postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn $test() {
                crate::common::unstuck(super::$test(super::Store::postgres())).await;
            })*
        }
    };
}

pub(crate) use on_both_stores;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_workhive");

/// Work that gives its payload back, as its progress and its output.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "echo", output = Box<RawValue>)]
pub(crate) struct Echo(pub(crate) Box<RawValue>);

/// Work that fails with its text.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "fail")]
pub(crate) struct Fail(pub(crate) String);

pub(crate) fn fail(text: &str) -> WorkRequest<Fail> {
    WorkRequest::once(Fail(text.to_owned()))
}

/// A place for a store, which does not exist until something makes it.
pub(crate) struct Store {
    pub(crate) location: String,
    pub(crate) schema: String,
    /// `None` on PostgreSQL.
    pub(crate) folder: Option<TempDir>,
}

impl Store {
    pub(crate) fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let location = folder.path().join("work.db").to_str().unwrap().to_owned();
        Self { location, schema: "unused".to_owned(), folder: Some(folder) }
    }

    pub(crate) fn postgres() -> Self {
        let schema = format!("test_{:016x}", fastrand::u64(..));
        Self { location: Cluster::shared().url(), schema, folder: None }
    }

    pub(crate) async fn open(&self) -> Scheduler {
        let settings =
            Scheduler::builder().schema(&self.schema).poll_interval(Duration::from_millis(20));
        // A started scheduler would otherwise prune the work that the tests have dated back.
        settings.retention(Duration::MAX).open(&self.location).await.unwrap()
    }

    /// A started scheduler that runs [`Echo`] and [`Fail`].
    pub(crate) async fn started(&self) -> Scheduler {
        let scheduler = self.open().await;
        let echo = async |Echo(json), cx: WorkContext| {
            cx.set_progress(&json).await?;
            Ok(json)
        };
        scheduler.register_fn(echo).unwrap().concurrency(4).rate(100, HOUR);
        scheduler
            .register_fn(async |Fail(text), _| Err(WorkError::fail(text).with_data(&u128::MAX)))
            .unwrap();
        scheduler.start().await.unwrap();
        scheduler
    }

    /// Runs statements that name the store's tables without a schema.
    pub(crate) async fn sql(&self, sql: &str) {
        if self.folder.is_some() {
            return rusqlite::Connection::open(&self.location).unwrap().execute_batch(sql).unwrap();
        }
        let mut connection = PgConnection::connect(&self.location).await.unwrap();
        let sql = format!("SET search_path = {}; {sql}", self.schema);
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.unwrap();
    }

    /// Makes the store, with `count` pieces of failed work of the kind `old`.
    pub(crate) async fn with_failures(self, count: usize) -> Self {
        let requests = (0..count).map(|_| WorkRequest::from_json("old", "null"));
        self.open().await.schedule_all(requests).await.unwrap();
        self.sql(r#"UPDATE workhive_work SET state = 5, finished_at = 1000000, failure = '{"message":"broken"}'"#).await;
        self
    }

    /// `program`, with the store in its environment.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env("WORKHIVE_STORE", &self.location).env("WORKHIVE_SCHEMA", &self.schema);
        command.env("TZ", "UTC").env("TERM", "xterm");
        for name in ["NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE", "WORKHIVE_CONSOLE_TOKEN"] {
            command.env_remove(name);
        }
        command
    }

    /// Runs the command with arguments that have no spaces in them.
    pub(crate) fn run(&self, args: &str) -> Ran {
        self.run_with(&Vec::from_iter(args.split(' ')))
    }

    pub(crate) fn run_with(&self, args: &[&str]) -> Ran {
        Ran::of(self.command(PROGRAM).args(args), "")
    }

    /// The ids that `list` prints with these filters.
    pub(crate) fn listed(&self, filters: &[&str]) -> Vec<i64> {
        let printed = self.run_with(&[&["list", "--json"], filters].concat()).ok();
        printed
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap()["id"].as_i64().unwrap())
            .collect()
    }
}

#[derive(Debug)]
#[must_use]
pub(crate) struct Ran {
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn of(command: &mut Command, input: &str) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // The command may end without reading all of it.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.status, Some(0), "{self:#?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Checks the exit status, and that standard error has `part` in it.
    #[track_caller]
    pub(crate) fn fails(self, status: i32, part: &str) {
        assert_eq!(self.status, Some(status), "{self:#?}");
        assert_says(self.stderr, part);
    }
}

/// The line of `text` that begins with `first`, with single spaces between its words.
#[track_caller]
pub(crate) fn line(text: &str, first: &str) -> String {
    let found = text.lines().find(|line| line.split_whitespace().next() == Some(first));
    Vec::from_iter(
        found
            .unwrap_or_else(|| panic!("no line begins with {first:?} in\n{text}"))
            .split_whitespace(),
    )
    .join(" ")
}
