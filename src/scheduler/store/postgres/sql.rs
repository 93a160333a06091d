//! The store's operations in PostgreSQL's SQL. `@` stands for the schema.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::Row;

use super::rows::{read_head, read_record, read_taken};
use super::session::PgTx;
use crate::scheduler::error::{Result, SchedulerError};
use crate::scheduler::rules::{NodeId, Record, Time, WorkId};
use crate::scheduler::store::tx::{
    Edge, End, Filter, Head, Lane, RECORD_COLUMNS, Taken, Tx, Whose, count, encode_tags,
};
use crate::scheduler::text::to_json;

/// The most that goes into one statement, so that a batch of any size is neither too large for the
/// protocol nor so slow that its connection is taken for dead.
const INSERT_ROWS: usize = 10_000;
const INSERT_BYTES: usize = 16 << 20;

impl PgTx<'_> {
    async fn insert_some(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>> {
        let insert = self
            .cached(
                "INSERT INTO @.workhive_work (
                     kind, state, rank, run_at, needs, spec, name, is_tail, tags, owner,
                     parents_left, has_parents, has_children, created_at, payload)
                 SELECT * FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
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
            .bind(column(rows, |(_, payload)| *payload));
        let mut ids = self.read(insert, |row| row.try_get(0).map(WorkId)).await?;
        ids.sort_unstable();
        Ok(ids)
    }
}

/// One field of each item, to be bound as an array.
fn column<'a, T, V>(items: &'a [T], field: impl Fn(&'a T) -> V) -> Vec<V> {
    items.iter().map(field).collect()
}

#[async_trait]
impl Tx for PgTx<'_> {
    async fn now(&mut self) -> Result<Time> {
        let carried = self.database.clock.lock().now().filter(|_| self.writes);
        match carried {
            Some(now) => Ok(now),
            None => self.read_clock().await,
        }
    }

    async fn atomic(&mut self) -> Result<()> {
        self.link.atomic(&self.database.server).await
    }

    async fn lock(&mut self, key: &str) -> Result<()> {
        self.atomic().await?;
        let lock = self.cached(
            "SELECT current_setting('transaction_isolation'),
                    pg_advisory_xact_lock(hashtextextended($1, 0))",
        );
        let level: Option<String> =
            self.value(lock.bind(format!("{} {key}", self.database.schema))).await?;
        match level.as_deref() {
            Some(level @ ("repeatable read" | "serializable")) => {
                Err(SchedulerError::invalid(format!(
                    "unique or expedited work cannot be scheduled in a {level} transaction, \
                     which would not see its rivals; use read committed"
                )))
            }
            _ => Ok(()),
        }
    }

    async fn insert(&mut self, rows: &[(Record, &str)]) -> Result<Vec<WorkId>> {
        let (mut ids, mut rest) = (Vec::with_capacity(rows.len()), rows);
        while !rest.is_empty() {
            let mut bytes = 0;
            let fitting = rest.iter().take(INSERT_ROWS).take_while(|(_, payload)| {
                let fits = bytes < INSERT_BYTES;
                bytes += payload.len();
                fits
            });
            let (some, others) = rest.split_at(fitting.count());
            if !others.is_empty() {
                self.atomic().await?;
            }
            ids.extend(self.insert_some(some).await?);
            rest = others;
        }
        Ok(ids)
    }

    async fn find(&mut self, filter: &Filter) -> Result<Vec<Record>> {
        let mut conditions = filter.plain_conditions(
            "SELECT id FROM @.workhive_nodes WHERE lease_until > @.workhive_now()",
        );
        let optional = [
            (filter.ids.is_some(), "id = ANY ($1)"),
            (filter.kind.is_some(), "kind = $2"),
            (filter.name.is_some(), "name = $3"),
            (filter.tag.is_some(), "tags IS NOT NULL AND tags::jsonb @> $4::jsonb"),
            (filter.after.is_some(), "id > $5"),
        ];
        conditions.extend(
            optional
                .into_iter()
                .filter(|(applies, _)| *applies)
                .map(|(_, condition)| condition.to_owned()),
        );
        let lock = match (filter.lock, filter.running_on.or(filter.owned_by)) {
            (false, _) => "",
            // A frozen process may hold a lock, and what is passed over now is found next time.
            (true, Some(Whose::Lapsed)) => "FOR NO KEY UPDATE SKIP LOCKED",
            (true, _) => "FOR NO KEY UPDATE",
        };
        if filter.lock {
            self.atomic().await?;
        }
        // With a plain `id`, the planner may walk the whole table in order, hoping to meet the
        // limit early.
        let narrow = filter.running_on.or(filter.owned_by).is_some() || filter.name.is_some();
        let (conditions, order) = (conditions.join(" AND "), if narrow { "id + 0" } else { "id" });
        let find = self
            .sql(&format!(
                "SELECT {RECORD_COLUMNS} FROM @.workhive_work
                 WHERE {conditions} ORDER BY {order} LIMIT $6 {lock}"
            ))
            .bind(filter.ids.as_deref().map(|ids| column(ids, |id| id.0)))
            .bind(filter.kind.as_deref())
            .bind(filter.name.as_deref())
            .bind(filter.tag.as_ref().map(|tag| to_json(&[tag])))
            .bind(filter.after.map(|id| id.0))
            .bind(filter.limit.map(count));
        self.read(find, read_record).await
    }

    async fn save(&mut self, records: &[Record]) -> Result<()> {
        let save = self
            .sql(
                "UPDATE @.workhive_work w
                 SET kind = r.kind, state = r.state, rank = r.rank, run_at = r.run_at, needs = r.needs, spec = r.spec,
                     is_tail = r.is_tail, owner = r.owner, parents_left = r.parents_left, has_children = r.has_children,
                     attempt = r.attempt, token = r.token, node = r.node, finished_at = r.finished_at,
                     output = r.output, failure = r.failure, progress = r.progress, checkpoint = r.checkpoint
                 FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19)
                      AS r (id, kind, state, rank, run_at, needs, spec, is_tail, owner, parents_left, has_children,
                            attempt, token, node, finished_at, output, failure, progress, checkpoint)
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
            .bind(column(records, |r| r.checkpoint.as_deref()));
        self.execute(save).await
    }

    async fn redefine(&mut self, record: &Record, payload: &str) -> Result<()> {
        let update = self.sql("UPDATE @.workhive_work SET tags = $2, payload = $3 WHERE id = $1");
        self.execute(update.bind(record.id.0).bind(encode_tags(&record.tags)).bind(payload)).await
    }

    async fn link(&mut self, edges: &[Edge]) -> Result<()> {
        let insert = self.cached("INSERT INTO @.workhive_edges SELECT * FROM unnest($1, $2)");
        self.execute(
            insert
                .bind(column(edges, |edge| edge.parent.0))
                .bind(column(edges, |edge| edge.child.0)),
        )
        .await
    }

    async fn edges(&mut self, end: End, ids: &[WorkId]) -> Result<Vec<Edge>> {
        let sql = format!(
            "SELECT parent, child FROM @.workhive_edges WHERE {} = ANY ($1) ORDER BY parent, child",
            end.column()
        );
        let edges = self.sql(&sql).bind(column(ids, |id| id.0));
        self.read(edges, |row| {
            Ok(Edge { parent: WorkId(row.try_get(0)?), child: WorkId(row.try_get(1)?) })
        })
        .await
    }

    async fn lanes(&mut self, kinds: &[&str], now: Time) -> Result<Vec<Head>> {
        loop {
            let floors = self.database.floors.lock().all();
            let lanes = self
                .cached("SELECT * FROM @.workhive_lanes($1, $2, $3, $4)")
                .bind(kinds)
                .bind(column(&floors, |(lane, ..)| {
                    format!("{} {} {}", lane.rank, lane.kind, lane.needs)
                }))
                .bind(column(&floors, |(_, time, _)| time.0))
                .bind(column(&floors, |(.., id)| id.0));
            let mut heads = self.read(lanes, read_head).await?;
            if heads.iter().any(|head| head.run_at > now) {
                self.mark_due(&mut heads, now).await?;
            }
            // A lane with nothing due above its floor may have something below it.
            let mut floors = self.database.floors.lock();
            if heads.iter().filter(|head| head.run_at > now && floors.remove(&head.lane)).count()
                == 0
            {
                return Ok(heads);
            }
        }
    }

    async fn take(
        &mut self,
        lane: &Lane,
        limit: usize,
        node: NodeId,
        now: Time,
    ) -> Result<Vec<Taken>> {
        let (floor_time, floor_id) = self.database.floors.lock().of(lane);
        // Not the row's last token plus one. A fail-over can take back a claim, and the next would
        // then get the token of an attempt that is still running.
        let token = fastrand::i64(1 << 32..1 << 62);
        // The rows stay locked until the server has sent them all.
        let take = self
            .cached(
                "SELECT taken.* FROM set_config('tcp_user_timeout', $10, true),
                                     @.workhive_take($1, $2, $3, $4, $5, $6, $7, $8, $9) taken",
            )
            .bind(&lane.kind)
            .bind(&lane.needs)
            .bind(lane.rank)
            .bind(floor_time.0)
            .bind(floor_id.0)
            .bind(count(limit))
            .bind(node.0)
            .bind(token)
            .bind(now.0)
            .bind(&self.database.server.send_limit);
        let mut taken = self.read(take, |row| read_taken(row, token)).await?;
        taken.sort_unstable_by_key(|(run_at, work)| (*run_at, work.id));
        let mut floors = self.database.floors.lock();
        match taken.last().filter(|_| taken.len() == limit) {
            Some((run_at, work)) => floors.raise(lane, *run_at, work.id),
            None => _ = floors.remove(lane),
        }
        Ok(taken.into_iter().map(|(_, work)| work).collect())
    }

    async fn succeed(
        &mut self,
        attempts: &[(WorkId, i64, &str)],
        now: Time,
    ) -> Result<Vec<WorkId>> {
        let succeed = self
            .cached(
                "SELECT @.workhive_succeed($1, $2, $3, $4)
                 FROM set_config('lock_timeout', $5, true)",
            )
            .bind(column(attempts, |(id, ..)| id.0))
            .bind(column(attempts, |(_, token, _)| *token))
            .bind(column(attempts, |(.., output)| *output))
            .bind(now.0)
            .bind(&self.database.server.lock_limit);
        Ok(self.value::<Vec<i64>>(succeed).await?.into_iter().flatten().map(WorkId).collect())
    }

    async fn claims(&mut self, node: NodeId) -> Result<Vec<(WorkId, i64)>> {
        let claims =
            self.sql("SELECT id, token FROM @.workhive_work WHERE state = 3 AND node = $1");
        self.read(claims.bind(node.0), |row| Ok((WorkId(row.try_get(0)?), row.try_get(1)?))).await
    }

    async fn count_running(&mut self, kind: &str) -> Result<usize> {
        let running = self
            .sql("SELECT count(*) FROM @.workhive_work WHERE state = 3 AND kind = $1")
            .bind(kind);
        Ok(self.value::<i64>(running).await?.unwrap_or_default() as usize)
    }

    async fn window(&mut self, key: &str) -> Result<Option<String>> {
        self.value(self.cached("SELECT spent FROM @.workhive_windows WHERE key = $1").bind(key))
            .await
    }

    async fn save_window(&mut self, key: &str, window: &str) -> Result<()> {
        let save = self.cached(
            "INSERT INTO @.workhive_windows VALUES ($1, $2)
             ON CONFLICT (key) DO UPDATE SET spent = $2",
        );
        self.execute(save.bind(key).bind(window)).await
    }

    async fn renew(&mut self, node: NodeId, lease: Duration, offer: &str) -> Result<bool> {
        let renew = self.cached(
            "WITH renewed AS (
                 INSERT INTO @.workhive_nodes VALUES ($1, @.workhive_now() + $2, $3)
                 ON CONFLICT (id) DO UPDATE SET lease_until = excluded.lease_until, offer = excluded.offer)
             SELECT lease_until <= @.workhive_now() FROM @.workhive_nodes WHERE id = $1",
        );
        Ok(self
            .value(renew.bind(node.0).bind(Time(0).plus(lease).0).bind(offer))
            .await?
            .unwrap_or(false))
    }

    async fn offers(&mut self) -> Result<Vec<String>> {
        let offers =
            self.cached("SELECT offer FROM @.workhive_nodes WHERE lease_until > @.workhive_now()");
        self.read(offers, |row| row.try_get(0)).await
    }

    async fn retire(&mut self, node: Option<NodeId>) -> Result<()> {
        let retire = match node {
            Some(node) => self.cached("DELETE FROM @.workhive_nodes WHERE id = $1").bind(node.0),
            None => self.cached(
                "DELETE FROM @.workhive_nodes WHERE id IN (
                     SELECT id FROM @.workhive_nodes WHERE lease_until <= @.workhive_now() FOR UPDATE SKIP LOCKED)",
            ),
        };
        self.execute(retire).await
    }

    async fn prune(&mut self, cutoff: Time, limit: usize) -> Result<Vec<WorkId>> {
        // By `ctid`, which passes over a row that has changed since the statement began. It may
        // have a new child, which the statement cannot see.
        let prune = self.sql(
            "WITH pruned AS (
                 DELETE FROM @.workhive_work WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM @.workhive_work w
                     WHERE finished_at <= $1
                       AND NOT (has_children AND coalesce((
                           SELECT bool_or(c.finished_at IS NULL OR c.finished_at > $1)
                           FROM @.workhive_edges e JOIN @.workhive_work c ON c.id = e.child
                           WHERE e.parent = w.id), false))
                     ORDER BY finished_at LIMIT $2
                     FOR UPDATE SKIP LOCKED))
                 RETURNING id, has_parents OR has_children AS linked),
             unlinked AS (
                 DELETE FROM @.workhive_edges
                 WHERE parent = ANY (ARRAY(SELECT id FROM pruned WHERE linked))
                    OR child = ANY (ARRAY(SELECT id FROM pruned WHERE linked)))
             SELECT id FROM pruned",
        );
        self.read(prune.bind(cutoff.0).bind(count(limit)), |row| row.try_get(0).map(WorkId)).await
    }
}
