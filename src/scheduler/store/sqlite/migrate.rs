//! Bringing the database to the present format.
//!
//! A small store is migrated in one transaction. In a large one, the script and each index take a
//! transaction of their own, with a pause before each index in which other processes write. Each
//! step is chosen from what the database holds, so any process can go on where another stopped.

use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OptionalExtension, TransactionBehavior};

use super::file::File;
use crate::scheduler::model::error::Result;
use crate::scheduler::store::migrations::{Format, Migration};

const MIGRATIONS: &[Migration] = &[
    Migration { version: 1, script: include_str!("0001.sql"), indexes: "" },
    Migration {
        version: 2,
        script: include_str!("0002.sql"),
        indexes: include_str!("0002_indexes.sql"),
    },
];

const CREATE_MIGRATIONS_TABLE: &str =
    "CREATE TABLE IF NOT EXISTS workhive_migrations (version INTEGER PRIMARY KEY);\n";

/// Up to this many rows, an index is built in a few milliseconds.
const SMALL_TABLE: u32 = 10_000;

/// How long the write lock is left to others before an index is built. SQLite's busy handler tries
/// for the lock every 100 ms.
const PAUSE: Duration = Duration::from_millis(250);

/// How long a process waits for the write lock while another may be building an index.
const BUILD_LIMIT: Duration = Duration::from_secs(5 * 60);

/// Refuses a format that this version cannot use. Writes nothing.
pub(super) fn check(connection: &Connection) -> rusqlite::Result<Result<()>> {
    Ok(read_format(connection)?.pending(MIGRATIONS).map(drop))
}

pub(super) fn require_current(format: &Format, file: &File) -> Result<()> {
    match file {
        File::Memory => format.require_current(MIGRATIONS, "memory"),
        File::OnDisk { path, .. } if path.exists() => {
            format.require_current(MIGRATIONS, format_args!("the SQLite file {file}"))
        }
        File::OnDisk { .. } => {
            format.require_current(MIGRATIONS, format_args!("{file}: no such file exists"))
        }
    }
}

/// The pending migrations as one transaction, for `sqlite3`.
pub(crate) fn migration_sql(format: &Format) -> Result<String> {
    let pending = format.pending(MIGRATIONS)?;
    if pending.is_empty() {
        return Ok(String::new());
    }
    let mut sql = "-- Run this with `sqlite3 -bail`.\nPRAGMA busy_timeout = 60000;\n".to_owned();
    sql += "BEGIN IMMEDIATE;\n";
    if format.version == 0 {
        sql += CREATE_MIGRATIONS_TABLE;
    }
    for migration in pending {
        if !format.has_begun(migration) {
            sql.extend(["\n", migration.script, "\n"]);
        }
        for index in migration.indexes() {
            if format.has_begun(migration) {
                sql += &format!("DROP INDEX IF EXISTS {};\n", index.name);
            }
            sql += &index.statement();
        }
        sql += &migration.last_statement();
    }
    Ok(sql + "COMMIT;\n")
}

/// Runs the pending migrations.
pub(super) fn migrate(connection: &mut Connection) -> rusqlite::Result<Result<()>> {
    let mut progress_at = Instant::now();
    // The index that was next when the last pause began.
    let mut paused_for = None;
    loop {
        match step(connection, &mut paused_for) {
            Ok(Ok(Progress::Whole)) => return Ok(Ok(())),
            Ok(Ok(Progress::Partial)) => progress_at = Instant::now(),
            Ok(Err(newer)) => return Ok(Err(newer)),
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && progress_at.elapsed() < BUILD_LIMIT
                    && is_under_way(connection)? => {}
            Err(error) => return Err(error),
        }
        std::thread::sleep(PAUSE);
    }
}

enum Progress {
    Whole,
    Partial,
}

/// Runs one transaction. In a large store it builds an index only if that is the one `paused_for`,
/// since otherwise another process has held the write lock during the pause.
fn step(
    connection: &mut Connection,
    paused_for: &mut Option<String>,
) -> rusqlite::Result<Result<Progress>> {
    // Taking the write lock also shows now that the file can be written.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let format = read_format(&transaction)?;
    let pending = match format.pending(MIGRATIONS) {
        Ok(pending) => pending,
        Err(newer) => return Ok(Err(newer)),
    };
    if format.version == 0 {
        transaction.execute_batch(CREATE_MIGRATIONS_TABLE)?;
    }
    for migration in pending {
        if !format.has_begun(migration) {
            transaction.execute_batch(migration.script)?;
        }
        for index in migration.indexes() {
            if exists(&transaction, &index.name)? {
                continue;
            }
            if is_large(&transaction)? && paused_for.as_ref() != Some(&index.name) {
                transaction.commit()?;
                *paused_for = Some(index.name);
                return Ok(Ok(Progress::Partial));
            }
            transaction.execute_batch(&index.statement())?;
        }
        transaction.execute_batch(&migration.last_statement())?;
    }
    transaction.commit()?;
    Ok(Ok(Progress::Whole))
}

pub(super) fn read_format(connection: &Connection) -> rusqlite::Result<Format> {
    let mut format = Format::default();
    if exists(connection, "workhive_migrations")? {
        let sql = "SELECT coalesce(max(version), 0) FROM workhive_migrations";
        format.version = connection.query_row(sql, [], |row| row.get(0))?;
    }
    if exists(connection, "workhive_formats")? {
        let sql = "SELECT version, usable_from FROM workhive_formats ORDER BY version DESC LIMIT 1";
        format.begun = connection.query_row(sql, [], |row| row.try_into()).optional()?;
    }
    Ok(format)
}

/// Whether a migration has run its script and is not yet whole.
fn is_under_way(connection: &Connection) -> rusqlite::Result<bool> {
    let format = read_format(connection)?;
    Ok(format.begun.is_some_and(|(begun, _)| begun > format.version))
}

/// Whether the database has a table or an index of this name.
fn exists(connection: &Connection, name: &str) -> rusqlite::Result<bool> {
    let sql = "SELECT EXISTS (SELECT 1 FROM sqlite_master WHERE name = ?1)";
    connection.query_row(sql, [name], |row| row.get(0))
}

fn is_large(connection: &Connection) -> rusqlite::Result<bool> {
    let sql = "SELECT count(*) > ?1 FROM (SELECT 1 FROM workhive_work LIMIT ?1 + 1)";
    connection.query_row(sql, [SMALL_TABLE], |row| row.get(0))
}
