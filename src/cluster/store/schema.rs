//! Making the cluster's tables, and the one row that says which cluster they belong to.

use super::run::{self, ClusterStore};
use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};
use crate::cluster::model::settings::Settings;
use crate::scheduler::{Changes, Sql, StoreOp, Tx, Value, random_number};

const FORMAT: i64 = 1;
const TABLES: &str = include_str!("0001.sql");

const EXISTS: Sql = Sql {
    sqlite: "SELECT 1 FROM sqlite_schema WHERE name = 'workhive_cluster'",
    // A table of the scheduler's gives the schema. This reads the catalog as a query does, and so
    // sees the tables of a transaction that it has waited for.
    postgres: "SELECT 1::bigint FROM pg_class WHERE relname = 'workhive_cluster'
               AND relnamespace = (SELECT typnamespace FROM pg_type
                                   WHERE oid = pg_typeof(NULL::@.workhive_nodes))",
};

#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub(crate) cluster: i64,
    /// `None` until the first process has joined.
    pub(crate) shards: Option<u32>,
}

/// The statements that make the tables. `schema` is empty, or a quoted name with its dot.
pub(crate) fn migration_sql(schema: &str) -> String {
    let row =
        format!("INSERT INTO @.workhive_cluster VALUES ({}, NULL, {FORMAT}, 1);", random_number());
    format!("BEGIN;\n{TABLES}\n{row}\nCOMMIT;\n").replace("@.", schema)
}

impl ClusterStore {
    /// `None` if the store has never seen a cluster.
    pub(crate) async fn identity(&self) -> Result<Option<Identity>> {
        if self.read(EXISTS, vec![]).await?.is_empty() {
            return Ok(None);
        }
        let select = Sql::both("SELECT id, shards, format, oldest_format FROM @.workhive_cluster");
        let Some(mut row) = self.read(select, vec![]).await?.pop() else { return Ok(None) };
        let (cluster, shards) = (row.int(), row.optional_int().map(|shards| shards as u32));
        let (format, oldest) = (row.int(), row.int());
        if oldest > FORMAT {
            let message = format!(
                "the cluster's tables have format {format}, and this version of workhive knows only \
                 format {FORMAT}; upgrade it"
            );
            return Err(ClusterError::new(ClusterErrorKind::Format, message));
        }
        Ok(Some(Identity { cluster, shards }))
    }

    /// Makes the tables, unless they exist.
    pub(crate) async fn migrate(&self) -> Result<Identity> {
        let lacks_tables = || {
            let message = "the store lacks the cluster's tables, and its scheduler may not migrate \
                           it; run `workhive migrate --cluster`";
            ClusterError::new(ClusterErrorKind::Format, message)
        };
        if let Some(identity) = self.identity().await? {
            return Ok(identity);
        }
        if self.may_migrate {
            self.run(MakeTables).await?;
        }
        self.identity().await?.ok_or_else(lacks_tables)
    }

    /// The cluster's number of shards, which the first process sets.
    pub(crate) async fn agree_on_shards(&self, wanted: Option<u32>) -> Result<u32> {
        let set = Sql::both(
            "UPDATE @.workhive_cluster SET shards = coalesce(shards, $1) RETURNING shards",
        );
        let first = wanted.unwrap_or(Settings::DEFAULT_SHARDS);
        let stored = self.write(set, vec![Value::Int(first.into())]).await?.pop();
        let stored = stored.map_or(first, |mut row| row.int() as u32);
        match wanted.filter(|wanted| *wanted != stored) {
            None => Ok(stored),
            Some(wanted) => Err(ClusterError::new(
                ClusterErrorKind::Mismatch,
                format!(
                    "this process is set to {wanted} shards, but the cluster on its store has \
                     {stored}, which cannot change; leave the setting out"
                ),
            )),
        }
    }
}

struct MakeTables;

impl StoreOp for MakeTables {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> run::Result<()> {
        tx.lock("the cluster's tables").await?;
        if tx.query(EXISTS, &[]).await?.is_empty() {
            for statement in TABLES.split(';').filter(|it| !it.trim().is_empty()) {
                tx.query(Sql::both(statement), &[]).await?;
            }
            let insert = Sql::both("INSERT INTO @.workhive_cluster VALUES ($1, NULL, $2, 1)");
            tx.query(insert, &[Value::Int(random_number()), Value::Int(FORMAT)]).await?;
        }
        Ok(())
    }
}
