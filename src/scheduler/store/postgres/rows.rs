//! Reading the store's rows.

use sqlx::Row;
use sqlx::postgres::PgRow;

use crate::scheduler::model::{Events, NodeId, Record, Time, WorkId, WorkState};
use crate::scheduler::store::columns::{
    ClaimedRow, Partition, PartitionHead, attempt, decode_tags,
};

/// A partition with no work after its scan cursor gets a head that is never due.
pub(super) fn read_head(row: &PgRow) -> sqlx::Result<PartitionHead> {
    Ok(PartitionHead {
        partition: Partition {
            kind: row.try_get(0)?,
            needs: row.try_get(1)?,
            rank: row.try_get(2)?,
        },
        run_at: row.try_get::<Option<i64>, _>(3)?.map_or(Time::FAR, Time),
        id: WorkId(row.try_get::<Option<i64>, _>(4)?.unwrap_or_default()),
    })
}

/// The signature of the SQL function `workhive_take` fixes the column types, so they are not
/// checked again for each row.
pub(super) fn read_claimed_row(row: &PgRow, token: i64) -> sqlx::Result<(Time, ClaimedRow)> {
    let work = ClaimedRow {
        id: WorkId(row.try_get_unchecked(1)?),
        token,
        run_at: Time(row.try_get_unchecked(0)?),
        attempt: attempt(row.try_get_unchecked(2)?),
        has_parents: row.try_get_unchecked(3)?,
        spec: row.try_get_unchecked(4)?,
        checkpoint: row.try_get_unchecked(5)?,
        payload: row.try_get_unchecked(6)?,
    };
    Ok((work.run_at, work))
}

pub(super) fn read_record(row: &PgRow) -> sqlx::Result<Record> {
    let number = |column: usize| row.try_get::<Option<i64>, _>(column);
    Ok(Record {
        id: WorkId(row.try_get(0)?),
        kind: row.try_get(1)?,
        state: WorkState::from_code(row.try_get(2)?),
        rank: row.try_get(3)?,
        run_at: Time(row.try_get(4)?),
        needs: row.try_get(5)?,
        spec: row.try_get(6)?,
        name: row.try_get(7)?,
        is_tail: row.try_get(8)?,
        tags: decode_tags(row.try_get(9)?),
        owner: number(10)?.map(NodeId),
        parents_left: row.try_get(11)?,
        has_parents: row.try_get(12)?,
        has_children: row.try_get(13)?,
        attempt: attempt(row.try_get(14)?),
        token: row.try_get(15)?,
        node: number(16)?.map(NodeId),
        created_at: Time(row.try_get(17)?),
        started_at: number(18)?.map(Time),
        finished_at: number(19)?.map(Time),
        output: row.try_get(20)?,
        failure: row.try_get(21)?,
        progress: row.try_get(22)?,
        checkpoint: row.try_get(23)?,
        key: row.try_get(24)?,
        expires_at: number(25)?.map(Time),
        losses: number(26)?.map_or(0, attempt),
        last_node: number(27)?.map(NodeId),
        events: Events::default(),
    })
}
