//! Reading work as `WorkInfo`, from what the store and this process know.

use super::info::WorkInfo;
use crate::scheduler::model::Needs;
use crate::scheduler::model::error::Result;
use crate::scheduler::ops::FindWithWaits;
use crate::scheduler::runner::Shared;
use crate::scheduler::store::Filter;

pub(super) async fn find_with_waits(shared: &Shared, filter: Filter) -> Result<Vec<WorkInfo>> {
    let node_kinds = shared.registry.lock().node_kinds();
    let found = shared.store.run(FindWithWaits { filter, node_kinds }).await?;
    let unfinished = found.records.iter().filter(|record| !record.state.is_finished());
    let constraints =
        unfinished.flat_map(|record| Needs::decode(&record.needs).constraints).collect();
    let values = shared.conditions.evaluate(constraints).await;
    let is_full = shared.in_flight.free_slots(shared.settings.concurrency) == 0;
    Ok(found.records.iter().map(|record| WorkInfo::new(record, &found, &values, is_full)).collect())
}
