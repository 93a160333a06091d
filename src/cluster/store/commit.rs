//! One transaction that stores the changes of many durable entities.
//!
//! It is **fenced**: an entity's row is written under a share lock on its shard's row, and only if that
//! still names this member. A claim changes the shard's row, so it comes wholly before the commit,
//! which is then refused, or wholly after it, and the new owner loads what was committed.
//!
//! Each entity's row also has a random revision, and a write names the one that it replaces. That
//! stops a commit which its own process has given up on from landing after a later one, and shows
//! whether a commit whose answer was lost has landed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use super::run::{ClusterStore, Result, escaped};
use super::stored_calls::{Due, NewCall};
use crate::cluster::model::call_log::{KeyedCall, SENDER_TIME};
use crate::cluster::model::ids::{EntityId, MemberId};
use crate::cluster::model::placement::shard_of;
use crate::scheduler::{Changes, Plan, Scheduler, SchedulerError, Sql, StoreOp, Tx, Value};

/// What one entity's jobs have changed since its last commit.
pub(crate) struct Write {
    pub(crate) entity: Arc<EntityId>,
    pub(crate) version: u32,
    /// `None` if the entity has never had a state, or has deleted itself.
    pub(crate) state: Option<String>,
    pub(crate) calls: Vec<u8>,
    pub(crate) revision: i64,
    pub(crate) previous_revision: i64,
    pub(crate) work: Vec<Plan>,
    pub(crate) new_calls: Vec<NewCall>,
    /// The stored calls that have run, and the reminders that were cancelled.
    pub(crate) removed_calls: Vec<i64>,
    pub(crate) keyed_calls: BTreeMap<String, KeyedCall>,
}

impl Write {
    fn has_only_its_row(&self) -> bool {
        self.work.is_empty()
            && self.new_calls.is_empty()
            && self.removed_calls.is_empty()
            && self.keyed_calls.is_empty()
    }
}

impl ClusterStore {
    pub(crate) async fn commit(
        &self,
        member: MemberId,
        shards: usize,
        writes: &[Arc<Write>],
    ) -> Result<()> {
        for write in writes.iter().filter(|write| !write.work.is_empty()) {
            self.scheduler.prepare(&write.work).await?;
        }
        let op =
            Commit { scheduler: self.scheduler.clone(), member, shards, writes: writes.to_vec() };
        self.run(op).await?;
        let after_commit = self.after_commit.lock().take();
        after_commit.into_iter().for_each(|call| call());
        Ok(())
    }

    /// The revision of an entity's row, which is 0 if there is none, and the owner of its shard.
    pub(crate) async fn revision_and_owner(
        &self,
        entity: &EntityId,
        shards: usize,
    ) -> Result<(i64, Option<MemberId>)> {
        let select = Sql::both(
            "SELECT (SELECT revision FROM @.workhive_entities WHERE kind = $1 AND key = $2), owner
             FROM @.workhive_shards WHERE kind = $1 AND shard = $3",
        );
        let shard = Value::Int(shard_of(&entity.key, shards) as i64);
        let params = vec![Value::Text(entity.kind.to_string()), escaped(&entity.key), shard];
        let row = self.search::<false>(select, params).await?.pop();
        Ok(row.map_or((0, None), |mut row| (row.int(), row.optional_int().map(MemberId))))
    }
}

struct Commit {
    scheduler: Scheduler,
    member: MemberId,
    shards: usize,
    writes: Vec<Arc<Write>>,
}

/// An empty state stands for none.
const SAVE: Sql = Sql {
    sqlite: "INSERT INTO workhive_entities AS e
             SELECT $1, $2, $3, nullif($4, ''), $5, $6, $7, @now, @now + $8
             FROM workhive_shards WHERE kind = $1 AND shard = $9 AND owner = $10
             ON CONFLICT (kind, key) DO UPDATE
             SET version = excluded.version, state = excluded.state, calls = excluded.calls,
                 revision = excluded.revision, previous_revision = excluded.previous_revision,
                 updated_at = excluded.updated_at, forget_at = excluded.forget_at
             WHERE e.revision = excluded.previous_revision
             RETURNING revision",
    postgres: "WITH owned AS MATERIALIZED (
                   SELECT kind, shard FROM @.workhive_shards
                   WHERE kind = ANY ($1) AND shard = ANY ($9) AND owner = ($10)[1] FOR SHARE)
               INSERT INTO @.workhive_entities AS e
               SELECT kind, key, version, nullif(state, ''), calls, revision, previous, now, now + keep
               FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9)
                        t(kind, key, version, state, calls, revision, previous, keep, shard),
                    @now now
               WHERE (kind, shard) IN (SELECT * FROM owned)
               ON CONFLICT (kind, key) DO UPDATE
               SET version = excluded.version, state = excluded.state, calls = excluded.calls,
                   revision = excluded.revision, previous_revision = excluded.previous_revision,
                   updated_at = excluded.updated_at, forget_at = excluded.forget_at
               WHERE e.revision = excluded.previous_revision
               RETURNING revision",
};

/// An empty name stands for none.
const ADD_CALLS: Sql = Sql {
    sqlite: "INSERT INTO workhive_stored_calls
             VALUES ($1, $2, $3, $4, $5, $6, nullif($7, ''), $8, coalesce($9, @now + $10), coalesce($9, @now + $10), $11, 0, NULL)",
    postgres: "INSERT INTO @.workhive_stored_calls
               SELECT id, kind, key, shard, method, input, nullif(reminder, ''), period,
                      coalesce(due, now + delay), coalesce(due, now + delay), place, 0, NULL
               FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
                        t(id, kind, key, shard, method, input, reminder, period, due, delay, place),
                    @now now",
};

const REMOVE_CALLS: Sql = Sql {
    sqlite: "DELETE FROM workhive_stored_calls WHERE id IN (SELECT value FROM json_each($1)) RETURNING id",
    postgres: "DELETE FROM @.workhive_stored_calls WHERE id = ANY ($1) RETURNING id",
};

/// An empty output stands for none.
const SAVE_KEYS: Sql = Sql {
    sqlite: "INSERT OR REPLACE INTO workhive_idempotency_keys VALUES ($1, $2, $3, $4, nullif($5, x''), $6)",
    postgres: "INSERT INTO @.workhive_idempotency_keys
               SELECT kind, key, own, method, nullif(output, ''), expires_at
               FROM unnest($1, $2, $3, $4, $5, $6) t(kind, key, own, method, output, expires_at)
               ON CONFLICT (kind, key, idempotency_key) DO UPDATE
               SET method = excluded.method, output = excluded.output, expires_at = excluded.expires_at",
};

impl StoreOp for Commit {
    type Output = ();

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<()> {
        // One statement needs no transaction, which saves two round trips.
        if !matches!(&self.writes[..], [only] if only.has_only_its_row()) {
            tx.atomic().await?;
        }
        let writes = || self.writes.iter();
        if tx.query_each(SAVE, writes().map(|write| self.entity_row(write)).collect()).await?
            < self.writes.len()
        {
            return Err(SchedulerError::conflict(
                "its stored state has changed since it was loaded".to_owned(),
            ));
        }
        let new_calls = writes().flat_map(|write| &write.new_calls);
        tx.query_each(ADD_CALLS, new_calls.map(|call| self.call_row(call)).collect()).await?;
        let removed = Vec::from_iter(writes().flat_map(|write| &write.removed_calls).copied());
        let count = removed.len();
        if count > 0 && tx.search(REMOVE_CALLS, &[Value::Ints(removed)]).await?.len() < count {
            return Err(SchedulerError::conflict(
                "a reminder or durable tell of it has gone from the store".to_owned(),
            ));
        }
        let keys = writes()
            .flat_map(|write| write.keyed_calls.values().map(|call| key_row(&write.entity, call)));
        let keys = keys.collect();
        tx.query_each(SAVE_KEYS, keys).await?;
        let work = Vec::from_iter(writes().flat_map(|write| &write.work).cloned());
        if !work.is_empty() {
            self.scheduler.schedule_op(work).apply(tx, changes).await?;
        }
        Ok(())
    }
}

impl Commit {
    fn entity_row(&self, write: &Write) -> Vec<Value> {
        vec![
            Value::Text(write.entity.kind.to_string()),
            escaped(&write.entity.key),
            Value::Int(write.version.into()),
            Value::Text(write.state.clone().unwrap_or_default()),
            Value::Bytes(write.calls.clone()),
            Value::Int(write.revision),
            Value::Int(write.previous_revision),
            if write.state.is_some() {
                Value::Null
            } else {
                Value::Int(SENDER_TIME.as_micros() as i64)
            },
            Value::Int(shard_of(&write.entity.key, self.shards) as i64),
            Value::Int(self.member.0),
        ]
    }

    fn call_row(&self, call: &NewCall) -> Vec<Value> {
        /// Orders the calls that are due at the same time.
        static POSITION: AtomicI64 = AtomicI64::new(0);

        let (at, after) = match call.due {
            Due::At(at) => (Value::Int(at), Value::Null),
            Due::After(delay) => (Value::Null, Value::Int(delay)),
        };
        vec![
            Value::Int(call.id),
            Value::Text(call.entity.kind.to_string()),
            escaped(&call.entity.key),
            Value::Int(shard_of(&call.entity.key, self.shards) as i64),
            Value::Text(call.method.clone()),
            Value::Bytes(call.input.to_vec()),
            escaped(call.reminder.as_deref().unwrap_or("")),
            call.period.map_or(Value::Null, Value::Int),
            at,
            after,
            Value::Int(POSITION.fetch_add(1, Relaxed)),
        ]
    }
}

fn key_row(entity: &EntityId, call: &KeyedCall) -> Vec<Value> {
    vec![
        Value::Text(entity.kind.to_string()),
        escaped(&entity.key),
        escaped(&call.key),
        Value::Text(call.method.clone()),
        Value::Bytes(call.output.as_deref().unwrap_or_default().to_vec()),
        Value::Int(call.expires_at),
    ]
}
