//! What all the operations on one PostgreSQL store share.

use std::sync::Arc;

use parking_lot::Mutex;

use super::cache::{Clock, Floors};
use super::notifier::News;
use super::server::Server;
use crate::scheduler::store::Hub;

pub(super) struct Database {
    pub(super) server: Arc<Server>,
    pub(super) schema_name: String,
    /// As SQL spells it.
    pub(super) schema: String,
    pub(super) hub: Arc<Hub>,
    pub(super) news: News,
    pub(super) clock: Mutex<Clock>,
    pub(super) floors: Mutex<Floors>,
}
