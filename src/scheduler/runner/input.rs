//! Reads what only some attempts need: the outputs of their parents, and their record for hooks.
//! This is separate from the claim, so that large or slow reads delay only the work that needs them.

use tokio::time::sleep;

use super::attempt_handle::AttemptHandle;
use super::shared::Shared;
use crate::scheduler::model::error::SchedulerErrorKind;
use crate::scheduler::model::{Outcome, Record, WorkFailure};
use crate::scheduler::ops::{Find, ParentOutputs};
use crate::scheduler::store::{Filter, StoreOp, StoreRetry};

/// The limit on the total size of the parents' outputs, as a multiple of `max_payload`.
const MAX_PAYLOADS: usize = 64;

/// Gives the outputs, or the outcome of an attempt that cannot start. Store errors are retried
/// until the attempt is told to stop.
pub(super) async fn parent_outputs(
    shared: &Shared,
    handle: &AttemptHandle,
) -> Result<Vec<String>, Outcome> {
    let bytes = shared.settings.max_payload.saturating_mul(MAX_PAYLOADS);
    let op = || ParentOutputs { id: handle.id, token: handle.token, bytes };
    let outputs = read(shared, handle, "read the outputs of a work's parents", op).await?;
    match outputs {
        Some(outputs) if outputs.is_empty() => {
            let why = "it has lost its claim, or its parents are no longer stored";
            Err(Outcome::Retry(WorkFailure::new(why), None))
        }
        Some(outputs) => Ok(outputs),
        None => Err(Outcome::Fail(WorkFailure::new(format_args!(
            "its parents' outputs are over {bytes} bytes together, which is {MAX_PAYLOADS} times \
             `max_payload`; store the data elsewhere and pass references, or raise that"
        )))),
    }
}

/// Gives the work's record, for the hooks around its attempt. Errors are as for [`parent_outputs`].
pub(super) async fn record(shared: &Shared, handle: &AttemptHandle) -> Result<Record, Outcome> {
    let op = || Find(Filter::ids([handle.id]));
    read(shared, handle, "read work for its hooks", op).await?.pop().ok_or(Outcome::Release)
}

/// Runs the operation that `op` makes until the store answers or the attempt is told to stop.
async fn read<S: StoreOp>(
    shared: &Shared,
    handle: &AttemptHandle,
    task: &'static str,
    op: impl Fn() -> S,
) -> Result<S::Output, Outcome> {
    let read = async {
        let mut retry = StoreRetry::new(task);
        loop {
            let delay = match shared.store.run(op()).await {
                Err(error) if error.kind() == SchedulerErrorKind::Store => retry.failed(&error),
                result => return result,
            };
            sleep(delay).await;
        }
    };
    tokio::select! {
        biased;
        _ = handle.stopped() => Err(Outcome::Release),
        read = read => read.map_err(|_closed| Outcome::Release),
    }
}
