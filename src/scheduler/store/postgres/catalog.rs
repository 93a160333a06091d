//! What the server has of a store: how far its migrations have come, and what bears on the next.

use std::collections::HashMap;

use sqlx::{AssertSqlSafe, PgConnection};

use crate::scheduler::model::error::{Result, ResultExt};
use crate::scheduler::store::migrations::Format;

/// Up to this many bytes, about 10,000 rows, an index is built in a few milliseconds.
const SMALL_TABLE: i64 = 4 << 20;

#[derive(Default)]
pub(super) struct Catalog {
    pub(super) has_schema: bool,
    pub(super) has_migrations_table: bool,
    pub(super) format: Format,
    /// The end of a process's reservation to build an index, if that lies ahead.
    pub(super) reserved_until: Option<i64>,

    // The rest is about `workhive_work`, and is set by `read_work_table`.
    /// Whether each index is valid, by its name.
    pub(super) indexes: HashMap<String, bool>,
    pub(super) is_large: bool,
    /// A session other than autovacuum holds or awaits the lock that a concurrent build takes.
    pub(super) is_in_maintenance: bool,
    /// The table's owner, if the current role lacks the owner's rights.
    pub(super) other_owner: Option<String>,
}

impl Catalog {
    /// Reads the format of the store in the schema `name`. `schema` is that name, quoted.
    pub(super) async fn read(tx: &mut PgConnection, name: &str, schema: &str) -> Result<Self> {
        let (has_schema, has_migrations_table, has_formats_table) = sqlx::query_as(
            "SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1),
                    EXISTS (SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'workhive_migrations'),
                    EXISTS (SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'workhive_formats')",
        )
        .persistent(false)
        .bind(name)
        .fetch_one(&mut *tx)
        .await
        .store_err()?;
        let mut catalog = Self { has_schema, has_migrations_table, ..Self::default() };

        if has_migrations_table {
            let sql = format!("SELECT coalesce(max(version), 0) FROM {schema}.workhive_migrations");
            let version = sqlx::query_scalar(AssertSqlSafe(sql)).persistent(false);
            catalog.format.version = version.fetch_one(&mut *tx).await.store_err()?;
        }
        if has_formats_table {
            let sql = format!(
                "SELECT version, usable_from,
                        CASE WHEN reserved_until > extract(epoch FROM clock_timestamp()) * 1000000
                             THEN reserved_until END
                 FROM {schema}.workhive_formats ORDER BY version DESC LIMIT 1"
            );
            let last = sqlx::query_as(AssertSqlSafe(sql)).persistent(false).fetch_optional(tx);
            if let Some((version, usable_from, reserved_until)) = last.await.store_err()? {
                catalog.format.begun = Some((version, usable_from));
                catalog.reserved_until = reserved_until;
            }
        }
        Ok(catalog)
    }

    pub(super) async fn read_work_table(
        &mut self,
        tx: &mut PgConnection,
        schema: &str,
    ) -> Result<()> {
        let table = format!("{schema}.workhive_work");
        // Autovacuum has no role, and gives way to a session that waits for it.
        (self.is_large, self.is_in_maintenance, self.other_owner) = sqlx::query_as(
            "SELECT pg_relation_size(c.oid) > $2,
                    EXISTS (SELECT FROM pg_locks l JOIN pg_stat_activity a USING (pid)
                            WHERE l.relation = c.oid AND l.mode = 'ShareUpdateExclusiveLock'
                              AND a.datname = current_database() AND a.usesysid IS NOT NULL),
                    CASE WHEN NOT pg_has_role(c.relowner, 'USAGE')
                         THEN pg_get_userbyid(c.relowner)::text END
             FROM pg_class c WHERE c.oid = $1::regclass",
        )
        .persistent(false)
        .bind(&table)
        .bind(SMALL_TABLE)
        .fetch_one(&mut *tx)
        .await
        .store_err()?;

        // The indexes are read after the locks, so that a build which ends in between is not taken
        // for one that has failed.
        let indexes = sqlx::query_as(
            "SELECT c.relname::text, i.indisvalid
             FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = $1::regclass",
        );
        let indexes = indexes.persistent(false).bind(&table).fetch_all(tx).await.store_err()?;
        self.indexes = indexes.into_iter().collect();
        Ok(())
    }
}
