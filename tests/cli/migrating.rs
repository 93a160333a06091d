//! Which commands make and upgrade a store, and what the others need of one.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::process::Command;

use serde_json::json;

use crate::server::Cluster;
use crate::support::*;

on_both_stores! {
    only_migrate_makes_a_store
    only_migrate_upgrades_a_store
    the_printed_statements_make_a_store
    the_printed_statements_upgrade_a_store_or_finish_an_upgrade
}

const OTHERS: [&str; 10] = [
    "status",
    "list",
    "show 1",
    "retry 1",
    "cancel 1",
    "schedule a 1",
    "pause a",
    "resume a",
    "prune --older-than 1d",
    "console --listen 0",
];

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

impl Store {
    /// Runs a script as the database's own client would.
    async fn run_script(&self, script: &str) {
        if self.folder.is_some() {
            return self.sql(script).await;
        }
        let mut psql = Command::new("psql");
        Ran::of(psql.args(["-Xq", "--set", "ON_ERROR_STOP=1", &self.location]), script).ok();
    }

    async fn with_format_1(self) -> Self {
        if self.folder.is_some() {
            fs::copy(format!("{FIXTURES}/format-1.db"), &self.location).unwrap();
        } else {
            let dump = fs::read_to_string(format!("{FIXTURES}/format-1.sql")).unwrap();
            let renamed =
                [("workhive.", "@."), ("SCHEMA workhive", "SCHEMA @"), ("'workhive'", "'@'")];
            let dump = renamed
                .iter()
                .fold(dump, |dump, (old, new)| dump.replace(old, &new.replace('@', &self.schema)));
            self.run_script(&dump).await;
        }
        self
    }

    /// Checks that the store is whole, and runs work.
    async fn assert_works(&self) {
        assert_eq!(self.run("migrate --sql --json").json(), json!({"from": 2, "to": 2, "sql": ""}));
        self.run("list --periodic").ok();
        let scheduler = self.started().await;
        let error =
            scheduler.schedule(fail("it ran").key("k").tag("t")).await.unwrap().output().await;
        assert_says(error.unwrap_err(), "it ran");
    }
}

async fn only_migrate_makes_a_store(store: Store) {
    OTHERS.iter().for_each(|args| store.run(args).fails(1, "there is no store in"));
    assert_says(store.run("migrate --sql").ok(), "CREATE TABLE workhive_work");
    assert!(store.folder.iter().all(|folder| fs::read_dir(folder).unwrap().count() == 0));

    assert_eq!(store.run("migrate").ok(), "made a store of format 2\n");
    assert_says(store.run("migrate").ok(), "needs no migration");
    assert_says(store.run("status").ok(), "The store has no work.");
}

async fn only_migrate_upgrades_a_store(store: Store) {
    let store = store.with_format_1().await;
    OTHERS
        .iter()
        .for_each(|args| store.run(args).fails(1, "upgrade the store with `workhive migrate`"));
    assert_eq!(store.run("migrate --json").json(), json!({"from": 1, "to": 2}));
    assert!(store.listed(&[]).len() > 5);

    store.sql("INSERT INTO workhive_migrations VALUES (9)").await;
    ["status", "pause a", "migrate", "migrate --sql"]
        .iter()
        .for_each(|args| store.run(args).fails(1, "upgrade workhive"));
}

async fn the_printed_statements_make_a_store(store: Store) {
    let script = store.run("migrate --sql").ok();
    let unreachable = if store.folder.is_some() { "nowhere/work.db" } else { "postgres://" };
    assert_eq!(store.run(&format!("migrate --sql --from 0 --store {unreachable}")).ok(), script);
    store.run_script(&script).await;
    store.assert_works().await;
}

async fn the_printed_statements_upgrade_a_store_or_finish_an_upgrade(store: Store) {
    let store = store.with_format_1().await;
    store.run_script(&store.run("migrate --sql").ok()).await;
    store.sql("DELETE FROM workhive_migrations WHERE version = 2; DROP INDEX workhive_keyed").await;
    store.run("status").fails(1, "has format 1");
    store.run_script(&store.run("migrate --sql").ok()).await;
    store.assert_works().await;
}

#[test]
fn another_program_s_database_is_left_alone() {
    let store = Store::sqlite();
    rusqlite::Connection::open(&store.location)
        .unwrap()
        .execute_batch("CREATE TABLE users (name)")
        .unwrap();
    let before = fs::read(&store.location).unwrap();
    OTHERS.iter().for_each(|args| store.run(args).fails(1, "there is no store in the SQLite file"));
    assert_eq!(fs::read(&store.location).unwrap(), before);

    fs::write(&store.location, "name,amount\n".repeat(100)).unwrap();
    store.run("status").fails(1, "not a database");
}

#[tokio::test]
async fn a_file_that_may_not_be_written_is_read_and_nothing_is_left_beside_it() {
    let store = Store::sqlite();
    store.run("migrate").ok();
    store.run("schedule a 1").ok();
    let folder = store.folder.as_ref().unwrap().path();
    // Root may write anything, so the command runs as nobody, from a place that nobody can reach.
    let program = folder.join("workhive");
    Ran::of(Command::new("cp").arg(PROGRAM).arg(&program), "").ok();
    let run = |args: &str| {
        let mut command = store.command(program.to_str().unwrap());
        if folder.metadata().unwrap().uid() == 0 {
            command.uid(65_534).gid(65_534);
        }
        Ran::of(command.args(args.split(' ')), "")
    };
    fs::set_permissions(&store.location, PermissionsExt::from_mode(0o444)).unwrap();
    for mode in [0o555, 0o777] {
        fs::set_permissions(folder, PermissionsExt::from_mode(mode)).unwrap();
        assert_says(run("show 1").ok(), "Work 1, a: pending");
        run("cancel 1").fails(1, "read-only");
        assert_eq!(fs::read_dir(folder).unwrap().count(), 2);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_role_that_only_reads_can_use_the_reading_commands() {
    let mut store = Store::postgres().with_failures(1).await;
    let (schema, role) = (&store.schema, format!("{}_reader", store.schema));
    let grants = format!(
        "CREATE ROLE {role} LOGIN PASSWORD 'plain'; ALTER ROLE {role} SET default_transaction_read_only = on;
         GRANT USAGE ON SCHEMA {schema} TO {role}; GRANT SELECT ON ALL TABLES IN SCHEMA {schema} TO {role}"
    );
    store.sql(&grants).await;
    store.location =
        format!("postgres://{role}:plain@127.0.0.1:{}/postgres", Cluster::shared().port);
    assert_eq!(line(&store.run("status").ok(), "old"), "old 0 0 0 0 0 1 0 0");
    assert_says(store.run("list --since 1970-01-01").ok(), "broken");
    assert_says(store.run("show 1").ok(), "broken");
    assert_eq!(store.run("migrate --sql").ok(), "");
    store.run("retry 1").fails(1, "read-only");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_refused_login_does_not_show_the_password() {
    let mut store = Store::postgres();
    store.location = store.location.replace(&Cluster::shared().password, "hunter2");
    let ran = store.run("status");
    assert!(!ran.stderr.contains("hunter2"), "{ran:?}");
    ran.fails(1, "password authentication failed");
}
