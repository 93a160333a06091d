//! What is stored of an attempt that went wrong.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::ids::WorkId;
use super::text::{shortened, to_json};
use super::time::Time;

const LONGEST_MESSAGE: usize = 8 * 1024;

/// Why an attempt went wrong, or why work ended without one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkFailure(Stored);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Stored {
    message: String,
    /// JSON, as text, so that it comes back exactly as it was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    data: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    inherited_from: Option<WorkId>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    expired: bool,
}

impl WorkFailure {
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        let message = shortened(&message.to_string(), LONGEST_MESSAGE);
        Self(Stored { message, data: None, inherited_from: None, expired: false })
    }

    pub(crate) fn with_data(self, data: Option<String>) -> Self {
        Self(Stored { data, ..self.0 })
    }

    pub(super) fn inherited(from: WorkId, how: &str) -> Self {
        Self::new(format_args!("work {from}, which comes before it, {how}")).after(Some(from))
    }

    pub(super) fn expired(deadline: Time, last_error: Option<Self>) -> Self {
        Self::ending(format_args!("its deadline, {deadline}, has passed"), last_error)
            .with_expired(true)
    }

    pub(super) fn replaced(last_error: Option<Self>) -> Self {
        Self::ending("it was replaced", last_error)
    }

    /// Says `why` work gets no further attempt, and keeps the message and data of its last error.
    fn ending(why: impl fmt::Display, last_error: Option<Self>) -> Self {
        match last_error {
            Some(error) => {
                Self::new(format_args!("{why}; its last error: {error}")).with_data(error.0.data)
            }
            None => Self::new(why),
        }
    }

    pub(super) fn with_expired(self, expired: bool) -> Self {
        Self(Stored { expired, ..self.0 })
    }

    pub(super) fn after(self, inherited_from: Option<WorkId>) -> Self {
        Self(Stored { inherited_from, ..self.0 })
    }

    pub(super) fn size(&self) -> usize {
        self.0.message.len() + self.0.data.as_ref().map_or(0, String::len)
    }

    pub(crate) fn encode(&self) -> String {
        to_json(&self.0)
    }

    pub(crate) fn decode(text: &str) -> Self {
        serde_json::from_str(text).map_or_else(|_| Self::new(text), Self)
    }

    /// The error's text with its causes, up to 8 KiB of it.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The JSON of its [`data`](Self::data), exactly as it is stored.
    pub fn data_json(&self) -> Option<&str> {
        self.0.data.as_deref()
    }

    /// The parent whose failure or cancellation ended this work before it ran.
    pub fn inherited_from(&self) -> Option<WorkId> {
        self.0.inherited_from
    }

    /// Whether the work, or work that it comes after, missed its
    /// [deadline](crate::scheduler::WorkRequest::expires_at). For periodic work that goes on, this
    /// says that a cycle was skipped.
    pub fn is_expired(&self) -> bool {
        self.0.expired
    }
}

impl fmt::Display for WorkFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}
