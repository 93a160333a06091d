//! One file to which every process appends. Each record is one write, so the file has them in the
//! order in which they happened, and a kill loses none.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// One task of one process.
pub(crate) type Sender = (u32, u32);
/// A sender, and how many calls it had made before.
pub(crate) type CallId = (Sender, u64);
/// A process, and how many actors it had built before.
pub(crate) type Instance = (u32, u64);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Record {
    /// An actor's start hook or stop hook has run.
    Hook {
        key: u32,
        instance: Instance,
    },
    /// A job has begun, as its actor's job number `count`, at this time of day in microseconds.
    Began {
        key: u32,
        instance: Instance,
        count: u64,
        call: CallId,
        at: u64,
    },
    Answered {
        key: u32,
        instance: Instance,
        count: u64,
        call: CallId,
    },
    /// `deadline` is no earlier than the call's. A hurried call has too little time on purpose.
    Failed {
        call: CallId,
        may_have_run: bool,
        deadline: u64,
        is_hurried: bool,
        error: String,
    },
    /// A transfer is about to be asked for.
    Transfer {
        call: CallId,
        from: u32,
        to: u32,
        amount: u64,
    },
    /// Whether the transfer was made. `None` if its caller could not find out.
    Settled {
        call: CallId,
        from: u32,
        was_made: Option<bool>,
    },
    /// A frozen process is about to go on.
    Thawed(u32),
}

pub(crate) struct History(File);

impl History {
    pub(crate) fn open(path: &Path) -> Self {
        Self(File::options().create(true).append(true).open(path).unwrap())
    }

    pub(crate) fn write(&self, record: &Record) {
        (&self.0).write_all((serde_json::to_string(record).unwrap() + "\n").as_bytes()).unwrap();
    }
}

/// The whole records in `text`.
pub(crate) fn parse(text: &str) -> Vec<Record> {
    text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

pub(crate) fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_micros() as u64
}
