//! The ids of work and of the processes that run it.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::num::ParseIntError;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Identifies one piece of scheduled work in its store. Ids are never used twice, and later work
/// has a greater one. It prints, parses and serialises as a number, and converts to and from `i64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WorkId(pub(crate) i64);

impl fmt::Display for WorkId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<i64> for WorkId {
    fn from(number: i64) -> Self {
        Self(number)
    }
}

impl From<WorkId> for i64 {
    fn from(id: WorkId) -> Self {
        id.0
    }
}

impl FromStr for WorkId {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        text.parse().map(Self)
    }
}

/// Identifies a node, which is one opened scheduler. The id is random, so a process that restarts
/// under the same host name and process id is not taken for its earlier self.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeId(pub(crate) i64);

impl NodeId {
    pub(crate) fn random() -> Self {
        Self(random_number())
    }
}

/// A number from 0 to 2⁶², seeded by the operating system. Processes could get equal numbers from a
/// generator that is seeded by the time or by the application.
pub(crate) fn random_number() -> i64 {
    (RandomState::new().hash_one(0_u8) >> 2) as i64
}
