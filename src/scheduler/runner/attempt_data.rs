//! What an attempt is given to work with.

use std::sync::Arc;

use parking_lot::Mutex;

use super::attempt_handle::Run;

pub(crate) struct Brief {
    pub(crate) run: Arc<Run>,
    pub(crate) attempt: u32,
    pub(crate) is_last: bool,
    pub(crate) parent_outputs: Vec<String>,
    pub(crate) input: Option<String>,
    /// Its progress and checkpoint as they were last stored.
    pub(crate) notes: Mutex<Notes>,
}

pub(crate) struct Notes {
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
}
