//! When debounced work starts.

use std::time::Duration;

use super::error::{Result, SchedulerError};
use super::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Debounce {
    /// Counted from the latest request.
    pub(crate) wait: Duration,
    /// Counted from the first request.
    pub(crate) longest_wait: Duration,
}

impl Debounce {
    pub(super) fn check(self, name: &str) -> Result<()> {
        let Self { wait, longest_wait } = self;
        if wait <= longest_wait {
            return Ok(());
        }
        Err(SchedulerError::invalid(format!(
            "{name:?} is debounced with a wait of {wait:?}, which is over its longest wait of \
             {longest_wait:?}; give the wait first"
        )))
    }

    /// When the work is due, given the times of its `first` and its `latest` request.
    pub(super) fn due(self, first: Time, latest: Time) -> Time {
        latest.plus(self.wait).min(first.plus(self.longest_wait))
    }
}
