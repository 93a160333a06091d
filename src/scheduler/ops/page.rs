//! Finding one page of the work that a query chooses.

use crate::scheduler::model::Record;
use crate::scheduler::model::error::Result;
use crate::scheduler::store::{Filter, MAX_BATCH, Tx};

/// As [`Tx::find`], but gives the store only as much of a long list of ids as the page needs. The
/// ids must be sorted. Each try begins anew, so that the page comes from one statement.
pub(super) async fn find_page(tx: &mut dyn Tx, filter: &Filter) -> Result<Vec<Record>> {
    let (ids, limit) = match (&filter.ids, filter.limit) {
        (Some(ids), Some(limit)) if ids.len() > MAX_BATCH => (ids, limit),
        _ => return tx.find(filter).await,
    };
    let ids = &ids[ids.partition_point(|id| filter.after.is_some_and(|after| *id <= after))..];
    let ids = &ids[..ids.partition_point(|id| filter.before.is_none_or(|before| *id < before))];
    let (mut part, mut size) = (filter.clone(), limit.max(MAX_BATCH));
    loop {
        size = size.min(ids.len());
        let first = if filter.newest_first { &ids[ids.len() - size..] } else { &ids[..size] };
        part.ids = Some(first.to_vec());
        let records = tx.find(&part).await?;
        if records.len() == limit || size == ids.len() {
            return Ok(records);
        }
        size *= 4;
    }
}
