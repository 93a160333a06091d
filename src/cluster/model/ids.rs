//! The names of processes and of entities.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// Where the transport reaches one built `Cluster`, for as long as that exists. It is random.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Address(pub(crate) i64);

/// A process during one unbroken lease. A process that has lost its lease joins again under a new
/// random id, so an id that has left the store never comes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct MemberId(pub(crate) i64);

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct EntityId {
    pub(crate) kind: Cow<'static, str>,
    pub(crate) key: String,
}

impl EntityId {
    pub(crate) const MAX_KEY: usize = 1024;
}

/// The key is quoted and escaped, and cut short if it is long.
impl fmt::Display for EntityId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.key.char_indices().nth(64).map_or(self.key.len(), |(at, _)| at);
        let more = if end < self.key.len() { "…" } else { "" };
        write!(f, "{} {:?}{more}", self.kind.escape_debug(), &self.key[..end])
    }
}
