//! The rows of the table: which contenders run which workload.
//!
//! To add a row, implement [`Ask`](crate::contenders::Ask) or [`Tell`](crate::contenders::Tell) for
//! its contenders and list it here. A contender with a new name gets a new column.

use workhive_peers::Role;

use crate::contenders::{
    Awaiting, Contender, Kind, actix, kameo, mutex, ractor, tokio, workhive, xtra,
};
use crate::host::Threads;
use crate::meter::{Allocations, Nanos};
use crate::workloads::Load;
use crate::workloads::ask::{round_trip, tail_latency};
use crate::workloads::lifecycle::{idle_bytes, spawn_ask_stop};
use crate::workloads::tell::{direct, pipeline};

pub struct Row {
    pub name: &'static str,
    pub about: &'static str,
    pub unit: &'static str,
    pub callers: u64,
    pub length: Length,
    pub against: Against,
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

/// An entry for each contender, which takes the place of `C` in the workload.
macro_rules! entries {
    ($workload:expr; $($contender:ty),+ $(,)?) => {
        &[$({
            type C = $contender;
            Entry { contender: C::NAME, kind: C::KIND, threads: C::THREADS, run: $workload }
        }),+]
    };
}

/// [`entries`] for every library's ordinary actor.
macro_rules! tasks {
    ($workload:expr) => {
        entries![
            $workload;
            workhive::Task, actix::Task, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded,
        ]
    };
}

/// [`entries`] for one of workhive's pipelines and those of the peers.
macro_rules! pipelines {
    ($workhive:ty) => {
        entries![
            pipeline::<C, Nanos>;
            $workhive, actix::Pipeline, kameo::Pipeline, ractor::Pipeline, xtra::Pipeline,
            tokio::Pipeline<tokio::Bounded>, tokio::Pipeline<tokio::Unbounded>,
        ]
    };
}

/// The values in one flood. A mailbox that never makes its sender wait holds them all at once, so a
/// longer flood would mostly measure how such a backlog misses the cache.
const FLOOD: Length = Length::Fixed(20_000);

pub const ROWS: &[Row] = &[
    Row {
        name: "ask-1",
        about: "round trip, 1 caller",
        unit: "ns",
        callers: 1,
        length: Length::Fitted,
        against: Against::Peers,
        entries: tasks!(round_trip::<C, Nanos>),
    },
    Row {
        name: "ask-64",
        about: "time per round trip, 64 callers at once",
        unit: "ns",
        callers: 64,
        length: Length::Fitted,
        against: Against::Peers,
        entries: tasks!(round_trip::<C, Nanos>),
    },
    Row {
        name: "ask-64-p99",
        about: "99th-percentile round-trip latency, 64 callers at once",
        unit: "ns",
        callers: 64,
        length: Length::Fixed(12_800),
        against: Against::Peers,
        entries: tasks!(tail_latency::<C>),
    },
    Row {
        name: "ask-async",
        about: "round trip to a handler that awaits, 1 caller",
        unit: "ns",
        callers: 1,
        length: Length::Fitted,
        against: Against::Peers,
        entries: tasks!(round_trip::<Awaiting<C>, Nanos>),
    },
    Row {
        name: "ask-in-place",
        about: "round trip, 1 caller, with workhive's opt-in `in_place`",
        unit: "ns",
        callers: 1,
        length: Length::Fitted,
        against: Against::Peers,
        entries: entries![
            round_trip::<C, Nanos>;
            workhive::InPlace, actix::Task, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded, mutex::Locked,
        ],
    },
    Row {
        name: "ask-thread",
        about: "round trip to an actor on its own OS thread, 1 caller",
        unit: "ns",
        callers: 1,
        length: Length::Fitted,
        against: Against::Peers,
        entries: entries![
            round_trip::<C, Nanos>;
            workhive::Thread, actix::Thread, kameo::Thread, ractor::Thread, tokio::Thread,
        ],
    },
    Row {
        name: "tell-1",
        about: "time per tell until all are processed, 1 sender",
        unit: "ns",
        callers: 1,
        length: FLOOD,
        against: Against::Peers,
        entries: tasks!(direct::<C, Nanos>),
    },
    Row {
        name: "tell-4",
        about: "time per tell until all are processed, 4 senders",
        unit: "ns",
        callers: 4,
        length: FLOOD,
        against: Against::Peers,
        entries: tasks!(direct::<C, Nanos>),
    },
    Row {
        name: "pipeline",
        about: "time per value through three actors, 1 sender",
        unit: "ns",
        callers: 1,
        length: FLOOD,
        against: Against::Peers,
        entries: pipelines!(workhive::Pipeline),
    },
    Row {
        name: "relay",
        about: "the pipeline, with each of workhive's stages telling the next as the peers' do",
        unit: "ns",
        callers: 1,
        length: FLOOD,
        against: Against::Peers,
        entries: pipelines!(workhive::Relay),
    },
    Row {
        name: "spawn",
        about: "spawn, ask once, and wait for the stop",
        unit: "ns",
        callers: 1,
        length: Length::Fitted,
        against: Against::Frameworks,
        entries: entries![
            spawn_ask_stop::<C, Nanos>;
            workhive::Task, actix::Local, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded,
        ],
    },
    Row {
        name: "idle-bytes",
        about: "heap per idle actor that has served one ask",
        unit: "bytes",
        callers: 1,
        length: Length::Fixed(1_000),
        against: Against::Frameworks,
        entries: entries![
            idle_bytes::<C>;
            workhive::Task, actix::Local, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded,
        ],
    },
    Row {
        name: "allocs-tell",
        about: "allocations per tell, with the mailbox's growth",
        unit: "allocs",
        callers: 1,
        length: Length::Fixed(5_000),
        against: Against::Peers,
        entries: tasks!(direct::<C, Allocations>),
    },
    Row {
        name: "allocs-ask",
        about: "allocations per round trip",
        unit: "allocs",
        callers: 1,
        length: Length::Fixed(1_000),
        against: Against::Peers,
        entries: tasks!(round_trip::<C, Allocations>),
    },
];
