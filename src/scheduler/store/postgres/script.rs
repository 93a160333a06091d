//! The migrations' statements, and a script of them for those who run their own.

use super::open::quote_schema;
use crate::scheduler::model::error::Result;
use crate::scheduler::store::migrations::{Format, Migration};

pub(super) const MIGRATIONS: &[Migration] = &[
    Migration { version: 1, script: include_str!("0001.sql"), indexes: "" },
    Migration {
        version: 2,
        script: include_str!("0002.sql"),
        indexes: include_str!("0002_indexes.sql"),
    },
];

/// Comes before any change to a store that may be in use.
///
/// All other statements on a table queue behind a change that waits for its lock, so that wait is
/// short, and the change is tried again. The first lock blocks no reads or writes. Its wait is
/// longer than the default `deadlock_timeout`, after which autovacuum gives way.
pub(super) const TAKE_LOCKS: &str = "SET LOCAL lock_timeout = '5s';
LOCK workhive_work IN SHARE UPDATE EXCLUSIVE MODE;
SET LOCAL lock_timeout = '100ms';
";

/// Comes before a script, and notes what exists for [`COPY_PRIVILEGES`].
const NOTE_OBJECTS: &str = "SELECT set_config('workhive.old_objects', ARRAY(
    SELECT oid FROM pg_class WHERE starts_with(relname, 'workhive_')
    UNION ALL SELECT oid FROM pg_proc WHERE starts_with(proname, 'workhive_'))::text, true);
";

const COPY_PRIVILEGES: &str = include_str!("copy_privileges.sql");

pub(super) const CREATE_MIGRATIONS_TABLE: &str =
    "CREATE TABLE workhive_migrations (version bigint PRIMARY KEY);\n";

/// The quick statements of `migration`, for a store on which roles may have privileges already.
pub(super) fn upgrading(migration: &Migration) -> String {
    [NOTE_OBJECTS, migration.script, "\n", COPY_PRIVILEGES].concat()
}

/// The pending migrations, for `psql`.
pub(crate) fn migration_sql(format: &Format, schema_name: &str) -> Result<String> {
    let (pending, schema) = (format.pending(MIGRATIONS)?, quote_schema(schema_name)?);
    let begin = format!("BEGIN;\nSET LOCAL search_path = {schema}, pg_temp;\n");
    Ok(match format.version {
        _ if pending.is_empty() => String::new(),
        0 => {
            let mut sql = format!("CREATE SCHEMA IF NOT EXISTS {schema};\n{begin}");
            sql += CREATE_MIGRATIONS_TABLE;
            for migration in pending {
                sql.extend(["\n", migration.script, "\n"]);
                sql.extend(migration.indexes().iter().map(|index| index.statement()));
                sql += &migration.last_statement();
            }
            sql + "COMMIT;\n"
        }
        _ => {
            let steps = pending.iter().map(|migration| upgrade(format, migration, &schema, &begin));
            "-- Run this with `psql --set ON_ERROR_STOP=1`, as the role that owns the tables.\n\
             -- If it stops, as on a lock time-out, print the script again and run that.\n"
                .to_owned()
                + &String::from_iter(steps)
        }
    })
}

/// One migration of a store that is in use: the quick statements, and then each index without
/// blocking writes.
fn upgrade(format: &Format, migration: &Migration, schema: &str, begin: &str) -> String {
    let (mut sql, indexes) = (String::new(), migration.indexes());
    if !format.has_begun(migration) {
        sql.extend([begin, TAKE_LOCKS, &upgrading(migration), "COMMIT;\n\n"]);
    }
    for index in &indexes {
        if format.has_begun(migration) {
            sql += &format!("DROP INDEX CONCURRENTLY IF EXISTS {schema}.{};\n", index.name);
        }
        sql += &format!("{};\n", index.concurrent_statement(schema));
    }
    // A client that goes on after an error must not record a migration that is not whole.
    let names = Vec::from_iter(indexes.iter().map(|index| format!("'{}'", index.name)));
    let (version, count, names) = (migration.version, names.len(), names.join(", "));
    sql + &format!(
        "\n{begin}INSERT INTO workhive_migrations SELECT version FROM workhive_formats
WHERE version = {version} AND {count} = (
    SELECT count(*) FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
    WHERE i.indrelid = 'workhive_work'::regclass AND i.indisvalid
      AND c.relname IN ({names}));\nCOMMIT;\n"
    )
}
