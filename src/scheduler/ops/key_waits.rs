//! Finding the keys whose limits hold work back.

use std::collections::{BTreeMap, BTreeSet};

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Limits, Record, Time, Window};
use crate::scheduler::store::Tx;

/// Which of the limits of a kind, or of a key, hold its work back at the moment.
#[derive(Clone, Copy, Default)]
pub(crate) struct LimitsReached {
    pub(crate) at_concurrency: bool,
    pub(crate) at_rate: bool,
}

/// The limits reached by each key that the queued `records` of `kind` have.
pub(super) async fn key_limits_reached(
    tx: &mut dyn Tx,
    records: &[Record],
    kind: &str,
    limits: Limits,
    now: Time,
) -> Result<BTreeMap<String, LimitsReached>> {
    let queued = records.iter().filter(|record| record.kind == kind && record.state.is_queued());
    let keys: BTreeSet<_> = queued.filter_map(|record| record.key.as_deref()).collect();
    let mut reached: BTreeMap<_, _> =
        keys.iter().map(|key| ((*key).to_owned(), LimitsReached::default())).collect();
    if keys.is_empty() {
        return Ok(reached);
    }
    if let Some(concurrency) = limits.concurrency_per_key {
        for (key, running) in tx.count_running_by_key(kind).await? {
            reached.entry(key).and_modify(|it| it.at_concurrency = running >= concurrency);
        }
    }
    if let Some(rate) = limits.rate_per_key {
        for (key, spent) in tx.key_windows(kind, &Vec::from_iter(keys)).await? {
            let left = Window::decode(rate, Some(&spent), now).left();
            reached.entry(key).and_modify(|it| it.at_rate = left == 0);
        }
    }
    Ok(reached)
}
