//! What a row of the results is. [`table`] lists the rows.

mod table;

use workhive_peers::Role;

use crate::contenders::Kind;
use crate::host::Threads;
use crate::workloads::Load;

pub use table::ROWS;

pub struct Row {
    pub name: &'static str,
    pub about: &'static str,
    pub unit: &'static str,
    pub callers: u64,
    pub length: Length,
    pub against: Against,
    /// Whether the global [`subscriber`](crate::subscriber) is installed.
    pub subscriber: bool,
    pub entries: &'static [Entry],
}

/// How many operations make a sample.
#[derive(Clone, Copy)]
pub enum Length {
    /// The same for every contender, where the number affects the result.
    Fixed(u64),
    /// As many as fill a time slice, for a row in nanoseconds whose operations leave no backlog.
    Fitted,
}

/// Whose best is the denominator of the ratio.
#[derive(Clone, Copy)]
pub enum Against {
    Peers,
    /// Without the hand-written actor, which has no lifecycle to pay for.
    Frameworks,
}

/// One contender's part in a row.
pub struct Entry {
    pub contender: &'static str,
    pub kind: Kind,
    pub threads: &'static [Threads],
    pub run: fn(Load) -> f64,
}

impl Row {
    pub fn load(&self, threads: Threads, count: u64) -> Load {
        Load { threads, callers: self.callers, count }
    }

    pub fn role(&self, entry: &Entry) -> Role {
        match (entry.kind, self.against) {
            (Kind::Workhive, _) => Role::Subject,
            (Kind::Floor, _) | (Kind::HandWritten, Against::Frameworks) => Role::Reference,
            (Kind::HandWritten | Kind::Framework, _) => Role::Rival,
        }
    }
}
