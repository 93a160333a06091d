//! Reminders and durable tells. Each is a row that its sender's commit inserts, and that its
//! receiver's commit deletes, so it takes effect once.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;

use super::run::{ClusterStore, Result, Row, escaped};
use crate::cluster::model::ids::EntityId;
use crate::scheduler::{Sql, Value};

/// A call that a commit is to store.
pub(crate) struct NewCall {
    pub(crate) id: i64,
    pub(crate) entity: Arc<EntityId>,
    pub(crate) method: String,
    pub(crate) input: Bytes,
    /// Its name, if it is a reminder.
    pub(crate) reminder: Option<String>,
    /// In microseconds, if it repeats.
    pub(crate) period: Option<i64>,
    pub(crate) due: Due,
}

/// In microseconds.
#[derive(Clone, Copy)]
pub(crate) enum Due {
    /// Counted from the commit.
    After(i64),
    At(i64),
}

/// A stored call, as it is read.
pub(crate) struct DueCall {
    pub(crate) id: i64,
    pub(crate) key: String,
    pub(crate) method: String,
    pub(crate) reminder: Option<String>,
    pub(crate) period: Option<i64>,
    /// When it was first due. A repeating reminder keeps to this, however late it runs.
    pub(crate) due_at: i64,
    /// When it is next tried.
    pub(crate) run_at: i64,
    pub(crate) failures: u32,
    pub(crate) error: Option<String>,
    pub(crate) input: Bytes,
}

fn read(mut row: Row) -> DueCall {
    DueCall {
        id: row.int(),
        key: row.unescaped().unwrap_or_default(),
        method: row.text(),
        reminder: row.unescaped(),
        period: row.optional_int(),
        due_at: row.int(),
        run_at: row.int(),
        failures: row.int() as u32,
        error: row.unescaped(),
        input: row.bytes().unwrap_or_default().into(),
    }
}

impl ClusterStore {
    /// Up to `limit` calls to these shards that are due at `now`, oldest first, leaving out `taken`.
    pub(crate) async fn due_calls(
        &self,
        kind: &str,
        shards: &[i64],
        taken: Vec<i64>,
        now: i64,
        limit: usize,
    ) -> Result<Vec<DueCall>> {
        let select = Sql {
            sqlite:
                "SELECT id, key, method, reminder, period, due_at, run_at, failures, NULL, input
                     FROM workhive_stored_calls INDEXED BY workhive_stored_calls_due
                     WHERE kind = $1 AND run_at <= $2 AND shard IN (SELECT value FROM json_each($3))
                       AND id NOT IN (SELECT value FROM json_each($4))
                     ORDER BY run_at, position LIMIT $5",
            postgres:
                "SELECT id, key, method, reminder, period, due_at, run_at, failures, NULL, input
                       FROM @.workhive_stored_calls
                       WHERE kind = $1 AND run_at <= $2 AND shard = ANY ($3) AND id <> ALL ($4)
                       ORDER BY run_at, position LIMIT $5",
        };
        let params = vec![
            Value::Text(kind.to_owned()),
            Value::Int(now),
            Value::Ints(shards.to_vec()),
            Value::Ints(taken),
            Value::Int(limit as i64),
        ];
        Ok(self.search::<false>(select, params).await?.into_iter().map(read).collect())
    }

    /// When the first call to these shards falls due after `now`.
    pub(crate) async fn next_due(
        &self,
        kind: &str,
        shards: &[i64],
        now: i64,
    ) -> Result<Option<i64>> {
        let select = Sql {
            sqlite: "SELECT run_at FROM workhive_stored_calls INDEXED BY workhive_stored_calls_due
                     WHERE kind = $1 AND run_at > $2 AND shard IN (SELECT value FROM json_each($3))
                     ORDER BY run_at LIMIT 1",
            postgres:
                "SELECT run_at FROM @.workhive_stored_calls
                       WHERE kind = $1 AND run_at > $2 AND shard = ANY ($3) ORDER BY run_at LIMIT 1",
        };
        let params =
            vec![Value::Text(kind.to_owned()), Value::Int(now), Value::Ints(shards.to_vec())];
        Ok(self.search::<false>(select, params).await?.pop().map(|mut row| row.int()))
    }

    /// Notes that a call has failed, and is to be tried again after `delay` microseconds.
    pub(crate) async fn postpone(&self, id: i64, delay: i64, error: &str) -> Result<()> {
        let update = Sql::both(
            "UPDATE @.workhive_stored_calls SET run_at = @now + $2, failures = failures + 1, error = $3 WHERE id = $1",
        );
        self.search::<true>(update, vec![Value::Int(id), Value::Int(delay), escaped(error)])
            .await
            .map(drop)
    }

    /// For each kind that has calls which have failed: their number, and the key of one.
    pub(crate) async fn failing_calls(&self) -> Result<HashMap<String, (usize, String)>> {
        let select = Sql::both(
            "SELECT kind, count(*), min(key) FROM @.workhive_stored_calls WHERE failures > 0 GROUP BY kind",
        );
        let rows = self.search::<false>(select, vec![]).await?.into_iter();
        Ok(rows
            .map(|mut row| (row.text(), (row.int() as usize, row.unescaped().unwrap_or_default())))
            .collect())
    }

    /// The first `limit` calls that are stored for one entity, without their inputs.
    pub(crate) async fn calls_for(
        &self,
        kind: &str,
        key: &str,
        limit: i64,
    ) -> Result<Vec<DueCall>> {
        let select = Sql::both(
            "SELECT * FROM (
                 SELECT id, key, method, reminder, period, due_at, run_at, failures, error
                 FROM @.workhive_stored_calls WHERE kind = $1 AND key = $2 LIMIT $3) first
             ORDER BY run_at",
        );
        let rows = self
            .search::<false>(select, vec![escaped(kind), escaped(key), Value::Int(limit)])
            .await?;
        Ok(rows.into_iter().map(read).collect())
    }
}
