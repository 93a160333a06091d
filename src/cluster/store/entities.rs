//! Reading the stored state of durable entities, and deleting what has expired.

use std::collections::HashMap;

use super::run::{ClusterStore, Result, escaped};
use crate::cluster::model::call_log::{KeyedCall, MAX_KEYS};
use crate::cluster::model::ids::EntityId;
use crate::scheduler::{Sql, Value};

/// How many expired rows one statement deletes.
const PRUNE_BATCH: i64 = 1_000;

/// All that an entity needs at its start.
#[derive(Default)]
pub(crate) struct Loaded {
    /// 0 if there is no row.
    pub(crate) revision: i64,
    /// Its version, and its JSON.
    pub(crate) state: Option<(u32, String)>,
    pub(crate) calls: Vec<u8>,
    /// The id of each reminder's stored call.
    pub(crate) reminders: HashMap<String, i64>,
    /// Oldest first.
    pub(crate) keyed_calls: Vec<KeyedCall>,
}

/// An entity's row, as operators see it.
pub(crate) struct EntityRow {
    pub(crate) key: String,
    pub(crate) version: u32,
    pub(crate) updated_at: i64,
}

fn kind_and_key(entity: &EntityId) -> Vec<Value> {
    vec![Value::Text(entity.kind.to_string()), escaped(&entity.key)]
}

impl ClusterStore {
    pub(crate) async fn load(&self, entity: &EntityId) -> Result<Loaded> {
        // One statement, so that the three parts are of one moment.
        let select = Sql::both(
            "SELECT CAST(0 AS bigint), revision, state, calls, CAST(version AS text)
             FROM @.workhive_entities WHERE kind = $1 AND key = $2
             UNION ALL
             SELECT 1, id, reminder, NULL, NULL
             FROM @.workhive_stored_calls WHERE kind = $1 AND key = $2 AND reminder IS NOT NULL
             UNION ALL
             SELECT * FROM (
                 SELECT 2, expires_at, idempotency_key, output, method FROM @.workhive_idempotency_keys
                 WHERE kind = $1 AND key = $2 ORDER BY expires_at DESC LIMIT $3) latest",
        );
        let params = [kind_and_key(entity), vec![Value::Int(MAX_KEYS as i64)]].concat();
        let mut loaded = Loaded::default();
        for mut row in self.search::<false>(select, params).await? {
            match (row.int(), row.int()) {
                (0, revision) => {
                    let (state, calls) = (row.optional_text(), row.bytes().unwrap_or_default());
                    let version = row.text().parse().unwrap_or(u32::MAX);
                    (loaded.revision, loaded.state, loaded.calls) =
                        (revision, state.map(|json| (version, json)), calls);
                }
                (1, id) => loaded.reminders.extend(row.unescaped().map(|name| (name, id))),
                (_, expires_at) => loaded.keyed_calls.push(KeyedCall {
                    key: row.unescaped().unwrap_or_default(),
                    output: row.bytes().map(Into::into),
                    method: row.text(),
                    expires_at,
                }),
            }
        }
        loaded.keyed_calls.sort_by_key(|call| call.expires_at);
        Ok(loaded)
    }

    /// 0 if there is no row.
    pub(crate) async fn revision(&self, entity: &EntityId) -> Result<i64> {
        let select =
            Sql::both("SELECT revision FROM @.workhive_entities WHERE kind = $1 AND key = $2");
        Ok(self
            .search::<false>(select, kind_and_key(entity))
            .await?
            .pop()
            .map_or(0, |mut row| row.int()))
    }

    /// Deletes a batch of expired idempotency keys, and of rows that have no state and whose calls
    /// need no remembering. Gives whether there may be more.
    pub(crate) async fn prune(&self) -> Result<bool> {
        let keys = Sql::both(
            "DELETE FROM @.workhive_idempotency_keys WHERE expires_at <= $2 AND (kind, key, idempotency_key) IN (
                 SELECT kind, key, idempotency_key FROM @.workhive_idempotency_keys WHERE expires_at <= $2 LIMIT $1)
             RETURNING expires_at",
        );
        let rows = Sql::both(
            "DELETE FROM @.workhive_entities WHERE forget_at <= $2 AND (kind, key) IN (
                 SELECT kind, key FROM @.workhive_entities WHERE forget_at <= $2 LIMIT $1)
             RETURNING forget_at",
        );
        let (now, mut has_more) = (self.now().await?, false);
        for delete in [keys, rows] {
            let deleted =
                self.search::<true>(delete, vec![Value::Int(PRUNE_BATCH), Value::Int(now)]).await?;
            has_more |= deleted.len() as i64 == PRUNE_BATCH;
        }
        Ok(has_more)
    }

    pub(crate) async fn now(&self) -> Result<i64> {
        Ok(self.read(Sql::both("SELECT @now"), vec![]).await?.pop().map_or(0, |mut row| row.int()))
    }

    /// Up to `limit` entities of a kind that have a state, in the order of their keys.
    pub(crate) async fn list_entities(
        &self,
        kind: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<EntityRow>> {
        let select = Sql::both(
            "SELECT key, version, updated_at FROM @.workhive_entities
             WHERE kind = $1 AND key >= $2 AND ($3 = 0 OR key <> $2) AND forget_at IS NULL
             ORDER BY key LIMIT $4",
        );
        let limit = Value::Int(limit.try_into().unwrap_or(i64::MAX));
        let params = vec![
            escaped(kind),
            escaped(after.unwrap_or("")),
            Value::Int(after.is_some().into()),
            limit,
        ];
        let rows = self.search::<false>(select, params).await?.into_iter();
        Ok(rows
            .map(|mut row| EntityRow {
                key: row.unescaped().unwrap_or_default(),
                version: row.int() as u32,
                updated_at: row.int(),
            })
            .collect())
    }

    /// An entity's row and its state, if it has one.
    pub(crate) async fn entity_state(
        &self,
        kind: &str,
        key: &str,
    ) -> Result<Option<(EntityRow, String)>> {
        let select = Sql::both(
            "SELECT version, updated_at, state FROM @.workhive_entities
             WHERE kind = $1 AND key = $2 AND state IS NOT NULL",
        );
        let row = self.search::<false>(select, vec![escaped(kind), escaped(key)]).await?.pop();
        Ok(row.map(|mut row| {
            (
                EntityRow { key: key.to_owned(), version: row.int() as u32, updated_at: row.int() },
                row.text(),
            )
        }))
    }
}
