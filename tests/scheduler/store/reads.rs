//! Reads beside writes, and the size of the write-ahead log.

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rusqlite::Connection;
use tokio::task::JoinHandle;

use crate::common::eventually;
use crate::support::*;

const MIB: u64 = 1 << 20;

/// Another program's connection to the store's file.
struct Application(Connection);

impl Application {
    /// Also makes every query by tag run until it is interrupted.
    fn with_endless_tags(store: &SqliteFile) -> Self {
        let this = Self::new(store);
        let endless = "DROP TABLE workhive_tags;
                       CREATE VIEW workhive_tags (tag, id) AS
                       WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
                       SELECT 'tag' || i, i FROM n WHERE i < 0";
        this.0.execute_batch(endless).unwrap();
        this
    }

    fn new(store: &SqliteFile) -> Self {
        let connection = store.connect();
        connection.execute_batch("PRAGMA synchronous = OFF; CREATE TABLE ballast (bytes)").unwrap();
        Self(connection)
    }

    fn write(&self, bytes: u64) {
        self.0.execute("INSERT INTO ballast VALUES (zeroblob(?1))", [bytes as i64]).unwrap();
    }

    /// Whether a read that began before this call is still running, and so keeps a new write in
    /// the log.
    fn log_is_held(&self) -> bool {
        self.write(1);
        let pages_left =
            |row: &rusqlite::Row<'_>| Ok(row.get::<_, i64>(1)? - row.get::<_, i64>(2)?);
        self.0.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], pages_left).unwrap() > 0
    }
}

fn endless_query(scheduler: &Scheduler) -> JoinHandle<()> {
    let scheduler = scheduler.clone();
    tokio::spawn(async move { _ = scheduler.counts(Query::all().tag("endless")).await.unwrap() })
}

fn log_size(store: &SqliteFile) -> u64 {
    store.path().with_extension("db-wal").metadata().unwrap().len()
}

#[test]
fn slow_queries_delay_no_work_and_no_lookup() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let application = Application::with_endless_tags(store);
        let slow = [(); 10].map(|()| endless_query(&scheduler));
        eventually(async || application.log_is_held()).await;

        let mut attempts = Attempts::start(&scheduler).await;
        let chain = Chain::begin_with(echo(1)).then(task("child"));
        let child = scheduler.schedule(chain).await.unwrap().last::<Task>();
        let attempt = attempts.next("child").await;
        assert_eq!(state(&child).await, Running);
        attempt.succeed("done");
        assert_eq!(child.output().await.unwrap(), "done");

        assert!(slow.iter().all(|query| !query.is_finished()));
        slow.iter().for_each(JoinHandle::abort);
    });
}

#[test]
fn a_slow_query_delays_no_other_query_and_stops_when_its_caller_has_gone() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let application = Application::with_endless_tags(store);
        let slow = endless_query(&scheduler);
        eventually(async || application.log_is_held()).await;

        for stored in 1..=10 {
            scheduler.schedule(task("a")).await.unwrap();
            assert_eq!(states(&scheduler).await.len(), stored);
        }
        assert!(!slow.is_finished());
        slow.abort();
        eventually(async || !application.log_is_held()).await;
    });
}

#[test]
fn in_memory_a_write_passes_the_queries_that_wait() {
    in_real_time(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        scheduler.schedule_all((0..2_000).map(|_| task("a").tag("a"))).await.unwrap();
        let count = || scheduler.counts(Query::all().tag("a"));
        let mut counts: FuturesUnordered<_> = (0..10_000).map(|_| count()).collect();
        // Without tokio's budget, the first poll sends every query to the store.
        tokio::task::unconstrained(counts.next()).await.unwrap().unwrap();

        scheduler.schedule(task("b").tag("a")).await.unwrap();
        while counts.next().await.expect("every query ran first").unwrap().total() == 2_000 {}
    });
}

#[test]
fn the_log_shrinks_once_another_programs_reader_has_gone() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let (application, reader) = (Application::new(store), store.connect());
        reader.execute_batch("BEGIN; SELECT count(*) FROM ballast").unwrap();
        application.write(24 * MIB);
        scheduler.schedule(task("held back")).await.unwrap();
        assert!(log_size(store) > 24 * MIB);

        drop(reader);
        for name in ["copies the log to the file", "starts the log afresh"] {
            scheduler.schedule(task(name)).await.unwrap();
        }
        assert!(log_size(store) <= 16 * MIB);
    });
}

#[test]
fn overlapping_queries_do_not_let_the_log_grow_for_ever() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let application = Application::with_endless_tags(store);
        let first = endless_query(&scheduler);
        eventually(async || application.log_is_held()).await;
        application.write(65 * MIB);

        let second = endless_query(&scheduler);
        let work = scheduler.schedule(task("a")).await.unwrap();
        assert_eq!(state(&work).await, Pending);
        first.abort();
        eventually(async || log_size(store) == 0).await;
        eventually(async || application.log_is_held()).await;
        second.abort();
    });
}

#[test]
fn a_hive_that_shuts_down_closes_every_connection() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        assert_eq!(states(&scheduler).await, [Pending]);
        let (output, _) = tokio::join!(work.output(), workhive::Hive::current().shutdown(HOUR));
        assert_eq!(output.unwrap_err().kind(), Kind::Closed);
        assert_eq!(scheduler.counts(Query::all()).await.unwrap_err().kind(), Kind::Closed);
        assert!(!store.path().with_extension("db-wal").exists());
    });
}
