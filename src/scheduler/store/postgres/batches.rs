//! Writing any number of records, as many to a statement as it can safely hold.

use sqlx::Row;

use super::session::PgTx;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{HISTORY_LEN, Record, WorkId};
use crate::scheduler::store::columns::{batch_len, encode_tags};
use crate::scheduler::store::tx::Tx;

/// The most rows in one statement. Many more could be too large for the protocol, or so slow that
/// the connection is taken for dead.
const BATCH_ROWS: usize = 10_000;

impl PgTx<'_> {
    /// Splits one statement's worth of items off `rest`. If any are left, the operation becomes a
    /// transaction, so that all its batches commit together.
    pub(super) async fn next_batch<'a, T>(
        &mut self,
        rest: &mut &'a [T],
        size: fn(&T) -> usize,
    ) -> Result<Option<&'a [T]>> {
        let (batch, others) = rest.split_at(batch_len(rest, BATCH_ROWS, size));
        if !others.is_empty() {
            self.atomic().await?;
        }
        *rest = others;
        Ok((!batch.is_empty()).then_some(batch))
    }

    pub(super) async fn insert_batch(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>> {
        let insert = self
            .cached(
                "INSERT INTO @.workhive_work (
                     kind, state, rank, run_at, needs, spec, name, is_tail, tags, owner,
                     parents_left, has_parents, has_children, created_at, payload, key, expires_at)
                 SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15,
                                      $16, $17)
                 RETURNING id",
            )
            .bind(column(rows, |(r, _)| &*r.kind))
            .bind(column(rows, |(r, _)| r.state.code()))
            .bind(column(rows, |(r, _)| r.rank))
            .bind(column(rows, |(r, _)| r.run_at.0))
            .bind(column(rows, |(r, _)| &*r.needs))
            .bind(column(rows, |(r, _)| r.spec.as_deref()))
            .bind(column(rows, |(r, _)| r.name.as_deref()))
            .bind(column(rows, |(r, _)| r.is_tail))
            .bind(column(rows, |(r, _)| encode_tags(&r.tags)))
            .bind(column(rows, |(r, _)| r.owner.map(|node| node.0)))
            .bind(column(rows, |(r, _)| r.parents_left))
            .bind(column(rows, |(r, _)| r.has_parents))
            .bind(column(rows, |(r, _)| r.has_children))
            .bind(column(rows, |(r, _)| r.created_at.0))
            .bind(column(rows, |(_, payload)| *payload))
.bind(column(rows, |(r, _)| r.key.as_deref()))
.bind(column(rows, |(r, _)| r.expires_at.map(|at| at.0)));
        let mut ids = self.read(insert, |row| row.try_get(0).map(WorkId)).await?;
        ids.sort_unstable();
        Ok(ids)
    }

    pub(super) async fn save_batch(&mut self, records: &[Record]) -> Result<()> {
        let save = self
            .sql(
                "UPDATE @.workhive_work w
                 SET kind = r.kind, state = r.state, rank = r.rank, run_at = r.run_at, needs = r.needs, spec = r.spec,
                     is_tail = r.is_tail, owner = r.owner, parents_left = r.parents_left, has_children = r.has_children,
                     attempt = r.attempt, token = r.token, node = r.node, finished_at = r.finished_at,
                     output = r.output, failure = r.failure, progress = r.progress, checkpoint = r.checkpoint,
                     key = r.key, expires_at = r.expires_at, losses = nullif(r.losses, 0), last_node = r.last_node,
                     history = CASE WHEN r.entry IS NULL THEN w.history ELSE array_to_string(
                         (r.entry || string_to_array(w.history, chr(10)))[1:$25], chr(10)) END
                 FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19,
                             $20, $21, $22, $23, $24)
                      AS r (id, kind, state, rank, run_at, needs, spec, is_tail, owner, parents_left, has_children,
                            attempt, token, node, finished_at, output, failure, progress, checkpoint,
                            key, expires_at, losses, last_node, entry)
                 WHERE w.id = r.id",
            )
            .bind(column(records, |r| r.id.0))
            .bind(column(records, |r| &*r.kind))
            .bind(column(records, |r| r.state.code()))
            .bind(column(records, |r| r.rank))
            .bind(column(records, |r| r.run_at.0))
            .bind(column(records, |r| &*r.needs))
            .bind(column(records, |r| r.spec.as_deref()))
            .bind(column(records, |r| r.is_tail))
            .bind(column(records, |r| r.owner.map(|node| node.0)))
            .bind(column(records, |r| r.parents_left))
            .bind(column(records, |r| r.has_children))
            .bind(column(records, |r| i64::from(r.attempt)))
            .bind(column(records, |r| r.token))
            .bind(column(records, |r| r.node.map(|node| node.0)))
            .bind(column(records, |r| r.finished_at.map(|at| at.0)))
            .bind(column(records, |r| r.output.as_deref()))
            .bind(column(records, |r| r.failure.as_deref()))
            .bind(column(records, |r| r.progress.as_deref()))
            .bind(column(records, |r| r.checkpoint.as_deref()))
.bind(column(records, |r| r.key.as_deref()))
.bind(column(records, |r| r.expires_at.map(|at| at.0)))
.bind(column(records, |r| i64::from(r.losses)))
.bind(column(records, |r| r.last_node.map(|node| node.0)))
.bind(column(records, |r| r.events.attempt.as_ref().map(|entry| entry.encode())))
.bind(HISTORY_LEN as i32);
        self.execute(save).await
    }
}

/// One field of each item, to be bound as an array.
pub(super) fn column<'a, T, V>(items: &'a [T], field: impl Fn(&'a T) -> V) -> Vec<V> {
    items.iter().map(field).collect()
}
