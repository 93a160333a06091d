//! Bringing the database to the present format.

use rusqlite::{Connection, OptionalExtension, TransactionBehavior};

use crate::scheduler::model::error::Result;

/// Migration `n` makes format `n`, counted from 1.
const MIGRATIONS: &[&str] = &[
    include_str!("0001.sql"),
    concat!(include_str!("0002.sql"), include_str!("0002_indexes.sql")),
];

/// Refuses a format that this version cannot use. Writes nothing.
pub(super) fn check(connection: &Connection) -> rusqlite::Result<Result<()>> {
    Ok(pending_migrations(format(connection)?).map(drop))
}

/// Runs the pending migrations.
pub(super) fn migrate(connection: &mut Connection) -> rusqlite::Result<Result<()>> {
    // Taking the write lock also shows now that the file can be written.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let pending = match pending_migrations(format(&transaction)?) {
        Ok(pending) => pending,
        Err(newer) => return Ok(Err(newer)),
    };
    for (version, migration) in pending {
        transaction.execute_batch(
            "CREATE TABLE IF NOT EXISTS workhive_migrations (version INTEGER PRIMARY KEY)",
        )?;
        transaction.execute_batch(migration)?;
        transaction.execute("INSERT INTO workhive_migrations VALUES (?1)", [version])?;
    }
    transaction.commit()?;
    Ok(Ok(()))
}

fn pending_migrations(format: i64) -> Result<impl Iterator<Item = (i64, &'static str)>> {
    crate::scheduler::store::migrations::pending_migrations(MIGRATIONS, format)
}

/// The database's format version, or 0 if workhive has never written to it.
fn format(connection: &Connection) -> rusqlite::Result<i64> {
    let table = "SELECT 1 FROM sqlite_master WHERE name = 'workhive_migrations'";
    if connection.query_row(table, [], |_| Ok(())).optional()?.is_none() {
        return Ok(0);
    }
    connection.query_row("SELECT coalesce(max(version), 0) FROM workhive_migrations", [], |row| {
        row.get(0)
    })
}
