//! A failure that reports itself if nobody reads it.

use crate::error::Error;

/// An error on its way to a reply. Dropped unread, at either end, it becomes a dead letter.
pub(crate) struct DeadLetterGuard(Box<Unread>);

struct Unread {
    error: Error,
    report: Option<Box<dyn FnOnce(Error) + Send + Sync>>,
}

impl DeadLetterGuard {
    pub(crate) fn new(error: Error, report: impl FnOnce(Error) + Send + Sync + 'static) -> Self {
        Self(Box::new(Unread { error, report: Some(Box::new(report)) }))
    }

    /// A failure that is not reported if it goes unread.
    pub(crate) fn silent(error: Error) -> Self {
        Self(Box::new(Unread { error, report: None }))
    }

    pub(crate) fn into_error(mut self) -> Error {
        self.0.report = None;
        self.0.error.mark_read();
        self.0.error.clone()
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if let Some(report) = self.report.take() {
            report(self.error.clone());
        }
    }
}
