//! The data behind a `WorkContext`: what the user's code can read of its attempt.

use std::sync::Arc;

use parking_lot::Mutex;

use super::attempt_handle::AttemptHandle;

pub(crate) struct AttemptData {
    pub(crate) handle: Arc<AttemptHandle>,
    pub(crate) attempt: u32,
    pub(crate) is_last: bool,
    pub(crate) snoozes: u32,
    pub(crate) parent_outputs: Vec<String>,
    /// The parents' outputs merged into one JSON value, or `None` without parents.
    pub(crate) input: Option<String>,
    pub(crate) saved: Mutex<SavedProgress>,
}

/// The attempt's own copy of the progress and checkpoint that were last stored, as JSON.
pub(crate) struct SavedProgress {
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
}
