//! Reads the outputs of an attempt's parents. This is separate from the claim, so that large or
//! slow outputs delay only the work that needs them.

use tokio::time::sleep;

use super::attempt_handle::AttemptHandle;
use super::shared::Shared;
use crate::scheduler::model::error::SchedulerErrorKind;
use crate::scheduler::model::{Outcome, WorkFailure};
use crate::scheduler::ops::ParentOutputs;
use crate::scheduler::store::StoreRetry;

/// The limit on the total size of the parents' outputs, as a multiple of `max_payload`.
const MAX_PAYLOADS: usize = 64;

/// Gives the outputs, or the outcome of an attempt that cannot start. Store errors are retried
/// until the attempt is told to stop.
pub(super) async fn parent_outputs(
    shared: &Shared,
    handle: &AttemptHandle,
) -> Result<Vec<String>, Outcome> {
    let bytes = shared.settings.max_payload.saturating_mul(MAX_PAYLOADS);
    let read = async {
        let mut retry = StoreRetry::new("read the outputs of a work's parents");
        loop {
            match shared
                .store
                .run(ParentOutputs { id: handle.id, token: handle.token, bytes })
                .await
            {
                Err(error) if error.kind() == SchedulerErrorKind::Store => {
                    sleep(retry.failed(&error)).await;
                }
                result => return result,
            }
        }
    };
    let outputs = tokio::select! {
        biased;
        _ = handle.stopped() => return Err(Outcome::Release),
        read = read => read.map_err(|_closed| Outcome::Release)?,
    };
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
