//! One test's store: a schema of its own, schedulers on it, and direct SQL access to it.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, ConnectOptions, PgPool, Postgres, Row, Transaction, raw_sql};
use workhive::scheduler::{Scheduler, SchedulerBuilder, WorkId};

use super::{Cluster, HOUR, eventually};

/// The URL of a server to use in place of the shared cluster.
const SERVER: &str = "WORKHIVE_TEST_POSTGRES";

pub(crate) struct Db {
    /// The URL for schedulers. Its application name tells their connections from all others.
    pub(crate) url: String,
    pub(crate) schema: String,
    /// The test's own connections.
    pub(crate) pool: PgPool,
    application: String,
    /// Whether the schema must be dropped, because the server outlives the tests.
    must_drop: bool,
}

impl Db {
    pub(crate) fn new() -> Self {
        match std::env::var(SERVER) {
            Ok(url) => Self::at(&url, true),
            Err(_) => Self::on(Cluster::shared()),
        }
    }

    pub(crate) fn on(cluster: &Cluster) -> Self {
        Self::at(&cluster.url(), false)
    }

    fn at(url: &str, must_drop: bool) -> Self {
        let name = format!("test_{:016x}", fastrand::u64(..));
        Self {
            url: with_parameter(url, &format!("application_name={name}")),
            schema: name.clone(),
            pool: PgPool::connect_lazy(&with_parameter(
                url,
                &format!("application_name={name}_own"),
            ))
            .unwrap(),
            application: name,
            must_drop,
        }
    }

    /// The URL by way of a proxy or pooler on this port.
    pub(crate) fn url_through(&self, port: u16) -> String {
        let mut url = self.options().to_url_lossy();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(port)).unwrap();
        url.set_query(Some(&format!("sslmode=disable&application_name={}", self.application)));
        url.into()
    }

    pub(crate) fn options(&self) -> PgConnectOptions {
        self.url.parse().unwrap()
    }

    /// A pool such as an application would give to its scheduler.
    pub(crate) fn pool_of(&self, size: u32) -> PgPool {
        PgPoolOptions::new().max_connections(size).connect_lazy_with(self.options())
    }

    /// Settings that all but turn polling off, so that whatever happens was caused by a
    /// notification.
    pub(crate) fn builder(&self) -> SchedulerBuilder {
        Scheduler::builder().schema(&self.schema).poll_interval(HOUR).lease(HOUR)
    }

    /// Settings for tests in which notifications get lost.
    pub(crate) fn polling(&self) -> SchedulerBuilder {
        self.builder().poll_interval(Duration::from_millis(50))
    }

    pub(crate) async fn open(&self) -> Scheduler {
        self.builder().open(&self.url).await.unwrap()
    }

    pub(crate) async fn open_many(&self, count: usize) -> Vec<Scheduler> {
        futures::future::join_all((0..count).map(|_| self.open())).await
    }

    /// Replaces each `@` in `text` with the quoted name of the schema.
    pub(crate) fn sql(&self, text: &str) -> AssertSqlSafe<String> {
        AssertSqlSafe(text.replace('@', &format!("\"{}\"", self.schema.replace('"', "\"\""))))
    }

    pub(crate) async fn execute(&self, sql: &str) {
        raw_sql(self.sql(sql)).execute(&self.pool).await.unwrap();
    }

    pub(crate) async fn value<T>(&self, sql: &str) -> T
    where
        T: for<'r> sqlx::Decode<'r, Postgres> + sqlx::Type<Postgres>,
    {
        raw_sql(self.sql(sql)).fetch_one(&self.pool).await.unwrap().get(0)
    }

    /// How much stored work meets `condition`.
    pub(crate) async fn count(&self, condition: &str) -> i64 {
        self.value(&format!("SELECT count(*) FROM @.workhive_work WHERE {condition}")).await
    }

    pub(crate) async fn begin(&self) -> Transaction<'static, Postgres> {
        self.pool.begin().await.unwrap()
    }

    /// A transaction that has run `sql`, and keeps its locks.
    pub(crate) async fn holding(&self, sql: &str) -> Transaction<'static, Postgres> {
        let mut transaction = self.begin().await;
        raw_sql(self.sql(sql)).execute(&mut *transaction).await.unwrap();
        transaction
    }

    /// Counts `what` over the schedulers' connections that meet `condition`.
    async fn sessions(&self, what: &str, condition: &str) -> i64 {
        let ours = format!("application_name = '{}'", self.application);
        self.value(&format!(
            "SELECT count({what}) FROM pg_stat_activity WHERE {ours} AND {condition}"
        ))
        .await
    }

    pub(crate) async fn connections(&self, condition: &str) -> i64 {
        self.sessions("*", condition).await
    }

    /// Terminates the schedulers' connections that meet `condition`, and returns their number.
    pub(crate) async fn cut(&self, condition: &str) -> i64 {
        self.sessions("pg_terminate_backend(pid)", condition).await
    }

    /// Returns once this many of the schedulers' statements wait for a lock.
    pub(crate) async fn until_blocked(&self, count: i64) {
        eventually(async || self.connections("wait_event_type = 'Lock'").await >= count).await;
    }

    pub(crate) async fn until_listening(&self, count: i64) {
        let listening = format!("{LISTENER} AND state = 'idle'");
        eventually(async || self.connections(&listening).await == count).await;
    }
}

/// The condition that a listening connection meets.
pub(crate) const LISTENER: &str = "query LIKE 'LISTEN%'";

/// What a scheduler logs when an outcome first meets a lock.
pub(crate) const POSTPONED: &str = "an outcome waits for a lock";

/// The statement that locks the row of `id`.
pub(crate) fn lock(id: WorkId) -> String {
    format!("SELECT FROM @.workhive_work WHERE id = {id} FOR UPDATE")
}

impl Drop for Db {
    fn drop(&mut self) {
        if !self.must_drop {
            return;
        }
        let sql = self.sql(&format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE starts_with(application_name, '{}') AND pid <> pg_backend_pid();
             SET lock_timeout = '10s'; DROP SCHEMA IF EXISTS @ CASCADE",
            self.application
        ));
        let options = self.pool.connect_options();
        let drop_schema = async move { raw_sql(sql).execute(&mut options.connect().await?).await };
        let dropped = std::thread::spawn(|| super::runtime().block_on(drop_schema)).join();
        if let Ok(Err(error)) = dropped {
            eprintln!("the schema {:?} is left behind: {error}", self.schema);
        }
    }
}

pub(crate) fn with_parameter(url: &str, parameter: &str) -> String {
    format!("{url}{}{parameter}", if url.contains('?') { '&' } else { '?' })
}
