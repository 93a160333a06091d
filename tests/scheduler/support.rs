//! A SQLite file as the conformance suite's store, and tools for paused time.

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::mpsc;

use futures::TryFutureExt;
use rusqlite::Connection;
use tempfile::TempDir;
use tokio::runtime;
use tokio::time::Instant;
pub(crate) use workhive::testing::TestDriver;

pub(crate) use crate::conformance::support::*;

pub(crate) struct SqliteFile(TempDir);

impl SqliteFile {
    pub(crate) fn path(&self) -> PathBuf {
        self.0.path().join("work.db")
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::open(self.path()).unwrap()
    }
}

impl Fixture for SqliteFile {
    type Lock = Connection;

    async fn fresh() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn location(&self) -> String {
        self.path().to_str().unwrap().to_owned()
    }

    async fn sql(&self, statement: &str) {
        self.lock().await.execute_batch(&format!("{statement}; COMMIT")).unwrap();
    }

    async fn lock(&self) -> Connection {
        let connection = self.connect();
        connection.execute_batch("BEGIN IMMEDIATE").unwrap();
        connection
    }
}

/// A driver at a known time, whose [`Task`]s end as `script` says and note when they began.
pub(crate) struct Timeline {
    driver: TestDriver,
    starts: mpsc::Receiver<u64>,
}

impl Timeline {
    pub(crate) async fn new<F>(script: impl Fn(WorkContext) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = WorkResult> + Send + 'static,
    {
        Self::with(Scheduler::builder(), |kind| kind, script).await
    }

    pub(crate) async fn with<F>(
        settings: SchedulerBuilder,
        limit: fn(Registration<'_>) -> Registration<'_>,
        script: impl Fn(WorkContext) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = WorkResult> + Send + 'static,
    {
        let driver = TestDriver::with_settings(settings).await;
        driver.set_time(time("2027-01-01T00:00Z"));
        let (began, (start, starts)) = (Instant::now(), mpsc::channel());
        let note_and_run = move |Task(_), cx| {
            let _ = start.send(began.elapsed().as_secs());
            script(cx).map_ok(Value::from)
        };
        limit(driver.scheduler().register_fn(note_and_run).unwrap());
        Self { driver, starts }
    }

    pub(crate) async fn schedule<R: Schedulable>(&self, request: R) -> R::Handle {
        self.scheduler().schedule(request).await.unwrap()
    }

    /// Lets `duration` pass. Returns when each attempt since the last call began, in seconds since
    /// the timeline was made.
    pub(crate) async fn starts_in(&self, duration: Duration) -> Vec<u64> {
        self.advance(duration).await;
        self.starts.try_iter().collect()
    }
}

impl Deref for Timeline {
    type Target = TestDriver;

    fn deref(&self) -> &TestDriver {
        &self.driver
    }
}

pub(crate) async fn succeeds(_: WorkContext) -> WorkResult {
    Ok(())
}

pub(crate) async fn retries(_: WorkContext) -> WorkResult {
    Err(WorkError::retry("not yet"))
}

/// A driver that hands each [`Task`] to the test.
pub(crate) async fn driven(settings: SchedulerBuilder) -> (TestDriver, Attempts) {
    let (driver, attempts) = (TestDriver::with_settings(settings).await, Attempts::new());
    attempts.register(driver.scheduler());
    (driver, attempts)
}

pub(crate) fn tick() -> Task {
    Task("tick".to_owned())
}

/// Runs `test` under paused time. A hang fails it, even one in which timers keep firing.
pub(crate) fn paused(test: impl Future<Output = ()>) {
    let (_running, ended) = mpsc::channel::<()>();
    let (expire, expired) = tokio::sync::oneshot::channel();
    std::thread::spawn(move || expire.send(ended.recv_timeout(LIMIT)));
    let _listening = tracing::dispatcher::set_default(&Logs::new().subscriber());
    let runtime = runtime::Builder::new_current_thread().enable_all().start_paused(true).build();
    runtime.unwrap().block_on(async {
        tokio::select! {
            () = test => {}
            _ = expired => panic!("the test is stuck"),
        }
    });
}

/// Runs `test` in real time, with a SQLite file that does not exist yet.
pub(crate) fn with_file(test: impl AsyncFnOnce(&SqliteFile)) {
    run(test);
}
