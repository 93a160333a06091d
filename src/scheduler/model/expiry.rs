//! By when a request's work must begin.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::time::{Time, as_micros};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Expiry {
    /// The work ends at this time, even if it is periodic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) at: Option<Time>,
    /// Counted from when the work is scheduled or, if it is periodic, from each cycle's due time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) after: Option<Span>,
}

/// A duration that is stored as whole microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Span(#[serde(with = "as_micros")] pub(crate) Duration);

impl Expiry {
    /// The earlier of the two limits, with `after` counted from `start`.
    pub(super) fn deadline(self, start: Time) -> Option<Time> {
        self.at.into_iter().chain(self.after.map(|after| start.plus(after.0))).min()
    }
}
