//! `Purse`, the durable entity of most tests, and a store that a test can also reach with SQL.

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};
use std::process::Command;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sqlx::{AssertSqlSafe, PgPool, raw_sql};
use tempfile::TempDir;
use workhive::cluster::{Cluster, Durable, Entity, RemoteJobs};
use workhive::scheduler::{Query, Scheduler, Work, WorkRequest};
use workhive::testing::TestCluster;
use workhive::{Access, Actor, Promise, Reply, promise};

pub(super) use crate::common::{HOUR, MILLISECOND, MINUTE, SECOND, assert_says};
pub(super) use crate::harness::{Journal, Postgres, Tally, failure};

pub(super) struct Store {
    pub(super) scheduler: Scheduler,
    pub(super) lease: Duration,
    place: Place,
}

enum Place {
    File(TempDir),
    /// With its schema.
    Server(PgPool, String),
}

impl Store {
    pub(super) async fn sqlite() -> Self {
        let (folder, lease) = (tempfile::tempdir().unwrap(), 30 * SECOND);
        let settings =
            Scheduler::builder().durability(workhive::scheduler::Durability::ProcessKill);
        let scheduler = settings.open(folder.path().join("store.db")).await.unwrap();
        Self { scheduler, lease, place: Place::File(folder) }
    }

    pub(super) async fn postgres() -> Self {
        let (url, schema, lease) =
            (Postgres::shared().url(), format!("test_{:x}", fastrand::u64(..)), 3 * SECOND);
        let scheduler = Scheduler::builder().schema(&schema).lease(lease).open(&url).await.unwrap();
        Self {
            scheduler,
            lease,
            place: Place::Server(PgPool::connect(&url).await.unwrap(), schema),
        }
    }

    pub(super) fn is_sqlite(&self) -> bool {
        matches!(self.place, Place::File(_))
    }

    pub(super) async fn sql(&self, sql: &str) {
        match &self.place {
            Place::File(folder) => rusqlite::Connection::open(folder.path().join("store.db"))
                .unwrap()
                .execute_batch(sql)
                .unwrap(),
            Place::Server(pool, schema) => {
                raw_sql(AssertSqlSafe(format!("SET LOCAL search_path = {schema}; {sql}")))
                    .execute(pool)
                    .await
                    .unwrap();
            }
        }
    }

    pub(super) async fn number(&self, sql: &str) -> i64 {
        match &self.place {
            Place::File(folder) => rusqlite::Connection::open(folder.path().join("store.db"))
                .unwrap()
                .query_row(sql, [], |row| row.get(0))
                .unwrap(),
            Place::Server(pool, schema) => {
                let sql = AssertSqlSafe(format!("SET LOCAL search_path = {schema}; {sql}"));
                sqlx::Row::get(&raw_sql(sql).fetch_all(pool).await.unwrap()[0], 0)
            }
        }
    }

    /// A script that makes these tables, without the prefix `workhive_`, as they are now.
    pub(super) fn dump(&self, tables: &[&str]) -> String {
        let tables = Vec::from_iter(tables.iter().map(|table| format!("workhive_{table}")));
        let (mut command, schema);
        match &self.place {
            Place::File(folder) => {
                (command, schema) = (Command::new("sqlite3"), "main");
                command
                    .arg(folder.path().join("store.db"))
                    .arg(format!(".dump {}", tables.join(" ")));
                command.args(tables.iter().map(|table| format!("SELECT sql || ';' FROM sqlite_schema WHERE type = 'index' AND tbl_name = '{table}' AND sql NOTNULL")));
            }
            Place::Server(_, name) => {
                (command, schema) = (Command::new("pg_dump"), name);
                command.args(["--inserts", "--no-owner", &Postgres::shared().url()]);
                command.args(tables.iter().map(|table| format!("--table={schema}.{table}")));
            }
        }
        let output = command.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let is_noise = |line: &str| {
            line.is_empty()
                || ["--", "SET ", "SELECT ", "\\"].iter().any(|start| line.starts_with(start))
        };
        let text = String::from_utf8(output.stdout).unwrap().replace(&format!("{schema}."), "");
        text.lines().filter(|line| !is_noise(line)).flat_map(|line| [line, "\n"]).collect()
    }

    /// Makes the store refuse any row for the entity with this key.
    pub(super) async fn refuse(&self, key: &str) {
        self.sql(&if self.is_sqlite() {
            format!("CREATE TRIGGER no BEFORE INSERT ON workhive_entities WHEN new.key = '{key}' BEGIN SELECT raise(ABORT, 'no_room'); END")
        } else {
            format!("ALTER TABLE workhive_entities ADD CONSTRAINT no_room CHECK (key <> '{key}') NOT VALID")
        })
        .await;
    }

    pub(super) async fn state(&self, kind: &str, key: &str) -> Option<String> {
        self.scheduler.stored_entity(kind, key).await.unwrap()?.state
    }

    /// The payloads of the stored work.
    pub(super) async fn work(&self) -> Vec<String> {
        let mut payloads = Vec::new();
        for work in self.scheduler.query(Query::all()).await.unwrap().items() {
            payloads.push(self.scheduler.payload(work.id()).await.unwrap());
        }
        payloads
    }

    /// A cluster of one host, for entities of the type `A`.
    pub(super) async fn hosting<A: RemoteJobs + Default>(&self) -> Cluster {
        let cluster = Cluster::builder().shards(4).build(&self.scheduler).await.unwrap();
        cluster.register(|_| A::default()).unwrap();
        cluster.start().await.unwrap();
        cluster
    }

    /// A test cluster of purses, whose node 0 only calls.
    pub(super) async fn purses(&self, hosts: usize) -> Purses {
        let journal = Journal::default();
        let shared = journal.clone();
        let setup = move |node: &Cluster| {
            let journal = shared.clone();
            node.register(move |_| Purse { journal: journal.clone(), ..Purse::default() })
        };
        let settings = Cluster::builder().shards(4).max_state(10_000);
        let mut test = TestCluster::start_with(&self.scheduler, settings, 0, setup).await;
        test.add_caller().await;
        for _ in 0..hosts {
            test.add_node().await;
        }
        test.settle().await;
        Purses { test, journal }
    }
}

pub(super) struct Purses {
    test: TestCluster,
    pub(super) journal: Journal,
}

impl Purses {
    pub(super) fn get(&self, key: &str) -> PurseRef {
        self.node(0).entity::<Purse>(key)
    }

    /// Kills the owner of `key`, and waits until another has it.
    pub(super) async fn crash(&self, key: &str) {
        self.kill(&self.owner_of::<Purse>(key));
        self.settle().await;
    }

    pub(super) async fn until_it_has(&self, key: &str, coins: u64) {
        while self.get(key).coins().await.unwrap() < coins {
            tokio::time::sleep(5 * MILLISECOND).await;
        }
    }
}

impl Deref for Purses {
    type Target = TestCluster;

    fn deref(&self) -> &TestCluster {
        &self.test
    }
}

impl DerefMut for Purses {
    fn deref_mut(&mut self) -> &mut TestCluster {
        &mut self.test
    }
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "note")]
struct Note(String);

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "purse", durable)]
pub(super) struct Purse {
    coins: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    oddity: Option<Oddity>,
    #[serde(skip)]
    journal: Journal,
    #[serde(skip)]
    promises: Vec<Promise<u64>>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Oddity {
    Text(String),
    Float(Option<f32>),
    Nested(Vec<Oddity>),
    /// JSON has no such keys.
    Pairs(BTreeMap<(u8, u8), u8>),
}

/// What a job does after it has changed its purse, told another and scheduled work.
#[derive(Serialize, Deserialize)]
pub(super) enum Then {
    Succeed,
    ReturnErr,
    Panic,
    Keep(Oddity),
    NestTooDeep,
    ScheduleTooMuch,
    TellAVolatileEntity,
    RemindAnother,
    Delete,
}

#[workhive::jobs(remote)]
impl Purse {
    pub fn add(&mut self, coins: u64) -> u64 {
        self.journal.write(format!("add {coins} to {}", self.key()));
        self.coins += coins;
        self.coins
    }

    pub fn coins(&self) -> u64 {
        self.coins
    }

    pub fn take(&mut self, coins: u64) -> Option<u64> {
        self.coins = self.coins.checked_sub(coins)?;
        Some(self.coins)
    }

    /// Adds a coin here, one to `other` by a durable tell, and one to itself by a reminder in an hour.
    pub fn share(&mut self, other: String, then: Then) -> Result<(), String> {
        let (cluster, other) = (self.cluster(), self.cluster().entity::<Self>(other));
        self.coins += 1;
        self.tell_durably(other.add(1));
        self.schedule(WorkRequest::once(Note(self.key())));
        self.remind_after("later", HOUR, |me| me.add(1));
        match then {
            Then::Succeed => {}
            Then::ReturnErr => return Err("it thought better of it".to_owned()),
            Then::Panic => panic!("it blew up"),
            Then::Keep(oddity) => self.oddity = Some(oddity),
            Then::NestTooDeep => {
                self.oddity =
                    (0..70).fold(None, |inner, _| Some(Oddity::Nested(Vec::from_iter(inner))))
            }
            Then::ScheduleTooMuch => self.schedule(WorkRequest::once(Note("x".repeat(2 << 20)))),
            Then::TellAVolatileEntity => self.tell_durably(cluster.entity::<Tally>("a").add(1)),
            Then::RemindAnother => self.remind_after("other", HOUR, |_| other.add(1)),
            Then::Delete => self.delete(),
        }
        Ok(())
    }

    pub fn tell_each(&mut self, other: String, amounts: Vec<u64>) {
        let other = self.cluster().entity::<Self>(other);
        amounts.into_iter().for_each(|coins| self.tell_durably(other.add(coins)));
    }

    /// Has `other` add a coin, in a job that panics until the journal has "mended".
    pub fn tell_fragile(&mut self, other: String) {
        self.tell_durably(self.cluster().entity::<Self>(other).fragile());
    }

    pub fn fragile(&mut self) {
        self.coins += 1;
        assert!(!self.journal.with("mended").is_empty(), "it blew up");
    }

    pub fn remind(&mut self, name: String, delay: Duration, coins: u64) {
        self.remind_after(&name, delay, |me| me.add(coins));
    }

    pub fn repeat(&mut self, name: String, period: Duration) {
        self.remind_every(&name, period, |me| me.add(1));
    }

    pub async fn hold_and_cancel(&mut self, gate: String, name: String) {
        self.journal.pass(&gate).await;
        self.cancel_reminder(&name);
    }

    pub async fn add_and_hold(&mut self, coins: u64, gate: String) -> u64 {
        self.add(coins);
        self.journal.pass(&gate).await;
        self.coins
    }

    #[job(concurrent = 8)]
    pub async fn add_in_two_steps(this: Access<Self>, gate: String) -> u64 {
        this.with(|purse| purse.add(1));
        this.with(|purse| purse.journal.clone()).pass(&gate).await;
        this.with(|purse| purse.add(10))
    }

    pub fn add_by_timer(&self, coins: u64) {
        self.myself().add(coins).after(MILLISECOND);
    }

    pub fn next_total(&mut self) -> Reply<u64> {
        let (promise, reply) = promise();
        self.promises.push(promise);
        reply
    }

    pub async fn add_publish_and_hold(&mut self, coins: u64, gate: String) {
        self.coins += coins;
        self.promises.drain(..).for_each(|promise| promise.set(self.coins));
        self.journal.pass(&gate).await;
    }

    pub fn forget(&mut self) {
        self.delete();
    }
}
