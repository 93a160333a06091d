//! Why a call to an entity gave no output, in a form that can travel.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::ids::EntityId;
use crate::error::{Error, ErrorKind};

const KINDS: [(ErrorKind, &str); 9] = [
    (ErrorKind::Full, "full"),
    (ErrorKind::Terminated, "terminated"),
    (ErrorKind::Aborted, "aborted"),
    (ErrorKind::Panicked, "panicked"),
    (ErrorKind::Timeout, "timeout"),
    (ErrorKind::Cancelled, "cancelled"),
    (ErrorKind::Deadlock, "deadlock"),
    (ErrorKind::Invalid, "invalid"),
    (ErrorKind::TooLarge, "too_large"),
];

/// A panic's text can be as large as any input.
const MAX_CHARS: usize = 4096;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    /// A name from [`KINDS`]. One that this version does not know is read as `Aborted`.
    kind: String,
    message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    panic: Option<String>,
    may_have_run: bool,
}

impl Failure {
    /// The failure of a call that surely did not run.
    pub(crate) fn new(kind: ErrorKind, entity: &EntityId, problem: impl Display) -> Self {
        let name = KINDS.iter().find(|(known, _)| *known == kind).map_or("", |(_, name)| name);
        let message = shortened(&format!("entity {entity}: {problem}"));
        Self { kind: name.to_owned(), message, panic: None, may_have_run: false }
    }

    /// `error` is that of the entity's worker.
    pub(crate) fn of_worker(entity: &EntityId, error: &Error) -> Self {
        let panic = error.panic_message().map(shortened);
        Self { panic, ..Self::new(error.kind(), entity, error.message()) }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn may_have_run_if(mut self, may_have_run: bool) -> Self {
        self.may_have_run |= may_have_run;
        self
    }
}

fn shortened(text: &str) -> String {
    text.chars().take(MAX_CHARS).collect()
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let known = KINDS.iter().find(|(_, name)| *name == failure.kind);
        let kind = known.map_or(ErrorKind::Aborted, |(kind, _)| *kind);
        Self::from_parts(kind, failure.message, failure.panic, failure.may_have_run)
    }
}
