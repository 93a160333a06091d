//! Reading the store's rows.

use rusqlite::Row;
use rusqlite::types::ValueRef;

use crate::scheduler::model::{Events, NodeId, Record, Time, WorkId, WorkState};
use crate::scheduler::store::columns::{ClaimedRow, attempt, decode_tags};

/// Reads a text column leniently, since SQLite allows any type in any column. A damaged value must
/// fail only its own work, when it is decoded later, and not every claim.
pub(super) fn text(row: &Row<'_>, column: usize) -> rusqlite::Result<Option<String>> {
    Ok(match row.get_ref(column)? {
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
            Some(String::from_utf8_lossy(bytes).into_owned())
        }
        _ => None,
    })
}

pub(super) fn read_claimed_row(row: &Row<'_>) -> rusqlite::Result<ClaimedRow> {
    Ok(ClaimedRow {
        id: WorkId(row.get(0)?),
        token: row.get(1)?,
        run_at: Time(row.get(7)?),
        attempt: attempt(row.get(2)?),
        has_parents: row.get(3)?,
        spec: text(row, 4)?,
        checkpoint: text(row, 5)?,
        payload: text(row, 6)?.unwrap_or_default(),
    })
}

pub(super) fn read_record(row: &Row<'_>) -> rusqlite::Result<Record> {
    let number = |column| row.get::<_, Option<i64>>(column);
    Ok(Record {
        id: WorkId(row.get(0)?),
        kind: row.get(1)?,
        state: WorkState::from_code(row.get(2)?),
        rank: row.get(3)?,
        run_at: Time(row.get(4)?),
        needs: row.get(5)?,
        spec: text(row, 6)?,
        name: text(row, 7)?,
        is_tail: row.get(8)?,
        tags: decode_tags(text(row, 9)?),
        owner: number(10)?.map(NodeId),
        parents_left: row.get(11)?,
        has_parents: row.get(12)?,
        has_children: row.get(13)?,
        attempt: attempt(row.get(14)?),
        token: row.get(15)?,
        node: number(16)?.map(NodeId),
        created_at: Time(row.get(17)?),
        started_at: number(18)?.map(Time),
        finished_at: number(19)?.map(Time),
        output: text(row, 20)?,
        failure: text(row, 21)?,
        progress: text(row, 22)?,
        checkpoint: text(row, 23)?,
        key: text(row, 24)?,
        expires_at: number(25)?.map(Time),
        losses: number(26)?.map_or(0, attempt),
        last_node: number(27)?.map(NodeId),
        events: Events::default(),
    })
}
