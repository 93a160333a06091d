//! Reporting an `Err` that a job returned to nobody.

use super::shared::Core;
use crate::worker::observe::{Event, log_unread_error};

impl Core {
    /// Logs, counts and announces the text of an `Err` that a told job of this worker returned.
    #[cold]
    pub(in crate::worker) fn report_unread_error(&self, error: String) {
        log_unread_error(self.name(), &error);
        self.hive.events.emit_failure(Event::UnreadError {
            worker_id: self.id,
            worker_name: self.name().to_owned(),
            error,
        });
    }
}
