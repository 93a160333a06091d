//! Recording how attempts ended.

use std::collections::HashSet;
use std::sync::Arc;

use super::graph::{find_by_id, save_and_propagate};
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Outcome, WorkId};
use crate::scheduler::store::Changes;
use crate::scheduler::store::{Filter, StoreOp, Tx};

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

impl StoreOp for Complete {
    /// The work whose completion was refused because its token is stale.
    type Output = Vec<WorkId>;

    const URGENT: bool = true;

    async fn apply(&self, tx: &mut dyn Tx, changes: &mut Changes) -> Result<Vec<WorkId>> {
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
            return Ok(Vec::new());
        }

        let done: HashSet<_> = done.into_iter().collect();
        let rest = || self.0.iter().filter(|completion| !done.contains(&completion.id));
        let mut records =
            find_by_id(tx, &Filter::ids(rest().map(|completion| completion.id)).locked()).await?;
        let (mut ended, mut stale) = (Vec::new(), Vec::new());
        for completion in rest() {
            let holds =
                records.get(&completion.id).is_some_and(|record| record.token == completion.token);
            match holds.then(|| records.remove(&completion.id)).flatten() {
                Some(mut record) => {
                    record.end_attempt(&completion.outcome, now);
                    ended.push(record);
                }
                None => stale.push(completion.id),
            }
        }
        save_and_propagate(tx, changes, ended, now).await?;
        Ok(stale)
    }
}
