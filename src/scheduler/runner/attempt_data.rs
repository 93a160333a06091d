//! What an attempt is given to work with.

use std::sync::Arc;

use parking_lot::Mutex;

use super::attempt_handle::AttemptHandle;

pub(crate) struct AttemptData {
    pub(crate) handle: Arc<AttemptHandle>,
    pub(crate) attempt: u32,
    pub(crate) is_last: bool,
    pub(crate) parent_outputs: Vec<String>,
    pub(crate) input: Option<String>,
    /// Its progress and checkpoint as they were last stored.
    pub(crate) saved: Mutex<SavedProgress>,
}

pub(crate) struct SavedProgress {
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
}
