//! Reading the stored state of durable entities, and deleting what has expired.

use std::collections::HashMap;

use super::run::{ClusterStore, Result, Row, escape, escaped};
use crate::cluster::model::call_log::{KeyedCall, MAX_KEYS};
use crate::cluster::model::ids::EntityId;
use crate::scheduler::{Sql, Value};

/// How many expired rows one statement deletes.
const PRUNE_BATCH: i64 = 1_000;

/// What an entity needs at its start.
#[derive(Default)]
pub(crate) struct Loaded {
    /// 0 if there is no row.
    pub(crate) revision: i64,
    /// Its version, and its JSON.
    pub(crate) state: Option<(u32, String)>,
    pub(crate) calls: Vec<u8>,
    /// The id of each reminder's stored call.
    pub(crate) reminders: HashMap<String, i64>,
    pub(crate) has_keyed_calls: bool,
}

/// An entity's row, as operators see it.
pub(crate) struct EntityRow {
    pub(crate) key: String,
    pub(crate) version: u32,
    pub(crate) updated_at: i64,
}

impl ClusterStore {
    /// Gives what is stored for each of these keys that has anything.
    pub(crate) async fn load(&self, kind: &str, keys: &[&str]) -> Result<HashMap<String, Loaded>> {
        let select = Sql {
            sqlite: "SELECT key, NULL, revision, version, state, calls,
                            (SELECT 1 FROM workhive_idempotency_keys k WHERE k.kind = $1 AND k.key = e.key)
                     FROM workhive_entities e WHERE kind = $1 AND key IN (SELECT value FROM json_each($2))
                     UNION ALL
                     SELECT key, reminder, id, NULL, NULL, NULL, NULL
                     FROM workhive_stored_calls INDEXED BY workhive_stored_calls_by_entity
                     WHERE kind = $1 AND key IN (SELECT value FROM json_each($2)) AND reminder IS NOT NULL",
            postgres: "SELECT key, NULL, revision, version, state, calls,
                              (SELECT 1::bigint FROM @.workhive_idempotency_keys k
                               WHERE k.kind = $1 AND k.key = e.key ORDER BY idempotency_key LIMIT 1)
                       FROM @.workhive_entities e WHERE kind = $1 AND key = ANY ($2)
                       UNION ALL
                       SELECT key, reminder, id, NULL, NULL, NULL, NULL FROM @.workhive_stored_calls
                       WHERE kind = $1 AND key = ANY ($2) AND reminder IS NOT NULL",
        };
        let params = vec![
            Value::Text(kind.to_owned()),
            Value::Texts(keys.iter().map(|key| escape(key)).collect()),
        ];
        let mut all = HashMap::<_, Loaded>::new();
        for mut row in self.search::<false>(select, params).await? {
            let loaded = all.entry(row.unescaped().unwrap_or_default()).or_default();
            if let Some(reminder) = row.unescaped() {
                loaded.reminders.insert(reminder, row.int());
                continue;
            }
            loaded.revision = row.int();
            let version = row.int().try_into().unwrap_or(u32::MAX);
            loaded.state = row.optional_text().map(|json| (version, json));
            (loaded.calls, loaded.has_keyed_calls) =
                (row.bytes().unwrap_or_default(), row.optional_int().is_some());
        }
        Ok(all)
    }

    /// An entity's latest calls that had idempotency keys, oldest first.
    pub(crate) async fn keyed_calls(&self, entity: &EntityId) -> Result<Vec<KeyedCall>> {
        let select = Sql::both(
            "SELECT idempotency_key, method, output, expires_at FROM @.workhive_idempotency_keys
             WHERE kind = $1 AND key = $2 ORDER BY expires_at DESC LIMIT $3",
        );
        let params = vec![
            Value::Text(entity.kind.to_string()),
            escaped(&entity.key),
            Value::Int(MAX_KEYS as i64),
        ];
        let rows = self.search::<false>(select, params).await?.into_iter().rev();
        let call = |mut row: Row| KeyedCall {
            key: row.unescaped().unwrap_or_default(),
            method: row.text(),
            output: row.bytes().map(Into::into),
            expires_at: row.int(),
        };
        Ok(rows.map(call).collect())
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
