//! What all the operations on one PostgreSQL store share.

use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::{Clock, ScanCursors};
use super::notifier::Notifier;
use super::server::Server;
use crate::scheduler::store::ChangeBus;

pub(super) struct Database {
    pub(super) server: Arc<Server>,
    pub(super) schema_name: String,
    /// `schema_name`, quoted as a SQL identifier.
    pub(super) schema: String,
    pub(super) is_read_only: bool,
    pub(super) bus: Arc<ChangeBus>,
    pub(super) notifier: Notifier,
    pub(super) clock: Mutex<Clock>,
    pub(super) cursors: Mutex<ScanCursors>,
}
