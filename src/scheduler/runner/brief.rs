//! What an attempt is given to work with.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use parking_lot::Mutex;

use super::run::Run;
use super::shared::Shared;

pub(crate) struct Brief {
    /// `None` for a worker that a test runs alone.
    pub(crate) shared: Option<Arc<Shared>>,
    pub(crate) run: Arc<Run>,
    pub(crate) attempt: u32,
    pub(crate) is_last: bool,
    pub(crate) parent_outputs: Vec<String>,
    pub(crate) input: Option<String>,
    /// Its progress and checkpoint as they were last stored.
    pub(crate) notes: Mutex<Notes>,
}

/// No code of the user's runs halfway through a change to it.
impl RefUnwindSafe for Brief {}

pub(crate) struct Notes {
    pub(crate) progress: Option<String>,
    pub(crate) checkpoint: Option<String>,
}
