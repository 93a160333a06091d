//! Recording how attempts ended.

use std::collections::HashSet;
use std::sync::Arc;

use super::skip_locked::{TryLocked, save_and_propagate, try_lock};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Outcome, Record, WorkId};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{StoreOp, Tx};

#[derive(Clone)]
pub(crate) struct Completion {
    pub(crate) id: WorkId,
    pub(crate) token: i64,
    pub(crate) periodic: bool,
    pub(crate) outcome: Outcome,
}

/// Records the outcomes of attempts. It is safe to run twice, since the first run makes every token
/// stale.
pub(crate) struct Complete(pub(crate) Arc<[Completion]>);

/// The completions that [`Complete`] did not record.
#[derive(Default)]
pub(crate) struct Unrecorded {
    /// The work whose completion was refused because its token is stale.
    pub(crate) stale: Vec<WorkId>,
    /// The work that another transaction has locked, or whose end would change a descendant that
    /// another transaction has locked. Its completion must be tried again.
    pub(crate) locked: HashSet<WorkId>,
}

impl StoreOp for Complete {
    type Output = Unrecorded;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Unrecorded> {
        let now = tx.now().await?;
        let successes = self.0.iter().filter_map(|completion| match &completion.outcome {
            Outcome::Success(output) if !completion.periodic => {
                Some((completion.id, completion.token, &**output))
            }
            _ => None,
        });
        let mut successes: Vec<_> = successes.collect();
        successes.sort_unstable_by_key(|(id, ..)| *id);
        let done =
            if successes.is_empty() { Vec::new() } else { tx.succeed(&successes, now).await? };
        changes.ids.extend(&done);
        if done.len() == self.0.len() {
            return Ok(Unrecorded::default());
        }

        let done: HashSet<_> = done.into_iter().collect();
        let rest = || self.0.iter().filter(|completion| !done.contains(&completion.id));
        let TryLocked { ours: mut records, skipped } =
            try_lock(tx, rest().map(|completion| completion.id).collect()).await?;
        let (mut ended, mut stale) = (Vec::new(), Vec::new());
        let mut unrecorded = Unrecorded::default();
        for completion in rest() {
            let holds = |record: &Record| record.token == completion.token;
            let is_ours = records.get(&completion.id).is_some_and(holds);
            match is_ours.then(|| records.remove(&completion.id)).flatten() {
                Some(mut record) => {
                    record.end_attempt(&completion.outcome, now);
                    ended.push(record);
                }
                None if skipped.get(&completion.id).is_some_and(holds) => {
                    unrecorded.locked.insert(completion.id);
                }
                None => stale.push((completion.id, completion.token)),
            }
        }
        if !stale.is_empty() {
            tx.remove_stopping(&stale).await?;
            unrecorded.stale.extend(stale.iter().map(|(id, _)| *id));
        }
        unrecorded.locked.extend(save_and_propagate(tx, changes, ended, now).await?);
        Ok(unrecorded)
    }
}
