//! What a pause holds back.

use std::fmt;

/// The work that a [pause](crate::scheduler::Scheduler::pause) holds back. A kind's name converts
/// into one. It serialises as that name, or as `"*"` for all work.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Pause {
    /// The work of every kind, also of kinds that do not exist yet.
    All,
    /// The work with this [`Work::KIND`](crate::scheduler::Work::KIND).
    Kind(String),
}

impl Pause {
    /// The stored name of [`Pause::All`], which no kind can have.
    const ALL: &str = "*";

    pub(crate) fn stored_name(&self) -> &str {
        match self {
            Self::All => Self::ALL,
            Self::Kind(kind) => kind,
        }
    }

    pub(crate) fn from_stored(name: String) -> Self {
        if name == Self::ALL { Self::All } else { Self::Kind(name) }
    }

    pub(crate) fn covers(&self, kind: &str) -> bool {
        [Self::ALL, kind].contains(&self.stored_name())
    }
}

impl From<&str> for Pause {
    fn from(kind: &str) -> Self {
        Self::Kind(kind.to_owned())
    }
}

impl From<String> for Pause {
    fn from(kind: String) -> Self {
        Self::Kind(kind)
    }
}

impl fmt::Display for Pause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all work"),
            Self::Kind(kind) => write!(f, "the kind {kind:?}"),
        }
    }
}

impl serde::Serialize for Pause {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.stored_name())
    }
}
