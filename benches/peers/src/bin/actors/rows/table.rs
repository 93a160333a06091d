//! Which contenders run which workload.
//!
//! To add a row, implement the workload's trait from [`contenders`](crate::contenders) and list the
//! row here. A contender with a new name gets a new column.

use super::{Against, Entry, Length, Row};
use crate::contenders::variants::{Awaiting, Concurrent, InSpan, WithBlocks, WithTimeout};
use crate::contenders::{Contender, actix, crossfire, kameo, mutex, ractor, tokio, workhive, xtra};
use crate::meter::{Allocations, Nanos};
use crate::programs::banking::banking;
use crate::programs::big::big;
use crate::programs::ring::{chain, thread_ring};
use crate::programs::skynet::skynet;
use crate::workloads::ask::{round_trip, round_trip_in_span, tail_latency};
use crate::workloads::lifecycle::{idle_bytes, spawn_ask_stop};
use crate::workloads::tell::{blocks, direct, pipeline};

/// An entry for each contender, which takes the place of `C` in the workload.
macro_rules! entries {
    ($workload:expr; $($contender:ty),+ $(,)?) => {
        &[$({
            type C = $contender;
            Entry { contender: C::NAME, kind: C::KIND, threads: C::THREADS, run: $workload }
        }),+]
    };
}

/// [`entries`] for each framework's ordinary actor and the hand-written tokio actor, and any more.
macro_rules! tasks {
    ($workload:expr $(; $($more:ty),+)?) => {
        entries![
            $workload;
            workhive::Task, actix::Task, kameo::Task, ractor::Task, xtra::Task, tokio::Bounded,
            $($($more),+)?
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

/// [`entries`] for the frameworks, with actix's actors on one arbiter, and any more.
macro_rules! frameworks {
    ($workload:expr $(; $more:ty)?) => {
        entries![
            $workload; workhive::Task, actix::Local, kameo::Task, ractor::Task, xtra::Task, $($more)?
        ]
    };
}

/// The settings that a row has unless it names others.
const DEFAULT: Row = Row {
    name: "",
    about: "",
    unit: "ns",
    callers: 1,
    length: Length::Fitted,
    against: Against::Peers,
    subscriber: false,
    entries: &[],
};

/// The settings of a flood of tells. A mailbox that never makes its sender wait holds all values at
/// once, so a longer flood would mostly measure how such a backlog misses the cache.
const FLOOD: Row = Row { length: Length::Fixed(20_000), ..DEFAULT };

const ASKS: &[Entry] = tasks!(round_trip::<C, Nanos>; crossfire::Task, tokio::Unbounded);
const TELLS: &[Entry] = tasks!(direct::<C, Nanos>; crossfire::Task, tokio::Unbounded);
const SUBSCRIBER_ASKS: &[Entry] = tasks!(round_trip::<C, Nanos>);
const SUBSCRIBER_TELLS: &[Entry] = tasks!(direct::<C, Nanos>);
const PROXIES: &[Entry] =
    entries![round_trip::<C, Nanos>; workhive::Proxy, actix::Proxy, tokio::Proxy];
const CONCURRENT_ASKS: &[Entry] = entries![
    round_trip::<C, Nanos>; Concurrent<workhive::Task>, Concurrent<actix::Task>, tokio::Unordered,
];

pub const ROWS: &[Row] = &[
    Row { name: "ask-1", about: "round trip, 1 caller", entries: ASKS, ..DEFAULT },
    Row {
        name: "ask-64",
        about: "time per round trip, 64 callers at once",
        callers: 64,
        entries: ASKS,
        ..DEFAULT
    },
    Row {
        name: "ask-64-p99",
        about: "99th-percentile round-trip latency, 64 callers at once",
        callers: 64,
        length: Length::Fixed(12_800),
        entries: tasks!(tail_latency::<C>; tokio::Unbounded),
        ..DEFAULT
    },
    Row {
        name: "ask-async",
        about: "round trip to a handler that awaits, 1 caller",
        entries: tasks!(round_trip::<Awaiting<C>, Nanos>; tokio::Unbounded),
        ..DEFAULT
    },
    Row {
        name: "concurrent-1",
        about: "round trip to a handler that awaits beside other handlers, 1 caller",
        entries: CONCURRENT_ASKS,
        ..DEFAULT
    },
    Row {
        name: "concurrent-64",
        about: "time per round trip to that handler, 64 callers at once",
        callers: 64,
        entries: CONCURRENT_ASKS,
        ..DEFAULT
    },
    Row {
        name: "ask-timeout",
        about: "round trip with a time-out that is never reached, 1 caller",
        entries: entries![
            round_trip::<WithTimeout<C>, Nanos>; workhive::Task, actix::Task, tokio::Bounded,
        ],
        ..DEFAULT
    },
    Row {
        name: "ask-in-place",
        about: "round trip, 1 caller, with workhive's opt-in `in_place`",
        entries: entries![
            round_trip::<C, Nanos>;
            workhive::InPlace, actix::Task, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded, mutex::Locked,
        ],
        ..DEFAULT
    },
    Row {
        name: "ask-thread",
        about: "round trip to an actor on its own OS thread, 1 caller",
        entries: entries![
            round_trip::<C, Nanos>;
            workhive::Thread, actix::Thread, kameo::Thread, ractor::Thread, tokio::Thread,
        ],
        ..DEFAULT
    },
    Row {
        name: "actor-asks-actor-1",
        about: "round trip to an actor that asks another, 1 caller",
        entries: PROXIES,
        ..DEFAULT
    },
    Row {
        name: "actor-asks-actor-32",
        about: "time per round trip to an actor that asks another, 32 callers at once",
        callers: 32,
        entries: PROXIES,
        ..DEFAULT
    },
    Row {
        name: "tell-1",
        about: "time per tell until all are processed, 1 sender",
        entries: TELLS,
        ..FLOOD
    },
    Row {
        name: "tell-4",
        about: "time per tell until all are processed, 4 senders",
        callers: 4,
        entries: TELLS,
        ..FLOOD
    },
    Row {
        name: "tell-async",
        about: "tell-1 to a handler that awaits",
        entries: entries![
            direct::<C, Nanos>; Awaiting<workhive::Task>, Awaiting<actix::Task>, tokio::AsyncSink,
        ],
        ..FLOOD
    },
    Row {
        name: "tell-256",
        about: "tell-1 with an input of 256 bytes",
        entries: entries![
            blocks::<WithBlocks<C>, Nanos>; workhive::Task, actix::Task, tokio::Bounded,
        ],
        ..FLOOD
    },
    Row {
        name: "pipeline",
        about: "time per value through three actors, 1 sender",
        entries: pipelines!(workhive::Pipeline),
        ..FLOOD
    },
    Row {
        name: "relay",
        about: "the pipeline, with each of workhive's stages telling the next as the peers' do",
        entries: pipelines!(workhive::Relay),
        ..FLOOD
    },
    Row {
        name: "chain-1000",
        about: "time per hop of one message at a time along a chain of 1,000 actors",
        length: Length::Fixed(50_000),
        entries: entries![chain::<C>; workhive::Task, actix::Local, tokio::Bounded],
        ..DEFAULT
    },
    Row {
        name: "spawn",
        about: "spawn, ask once, and wait for the stop",
        against: Against::Frameworks,
        entries: entries![
            spawn_ask_stop::<C, Nanos>;
            workhive::Task, actix::Local, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, tokio::Unbounded,
        ],
        ..DEFAULT
    },
    Row {
        name: "idle-bytes",
        about: "heap per idle actor that has served one ask",
        unit: "bytes",
        length: Length::Fixed(1_000),
        entries: entries![
            idle_bytes::<C>;
            workhive::Task, actix::Local, kameo::Task, ractor::Task, xtra::Task,
            tokio::Bounded, crossfire::Task, tokio::Unbounded,
        ],
        ..DEFAULT
    },
    Row {
        name: "allocs-tell",
        about: "allocations per tell, with the mailbox's growth",
        unit: "allocs",
        length: Length::Fixed(5_000),
        entries: tasks!(direct::<C, Allocations>; tokio::Unbounded),
        ..DEFAULT
    },
    Row {
        name: "allocs-ask",
        about: "allocations per round trip",
        unit: "allocs",
        length: Length::Fixed(1_000),
        entries: tasks!(round_trip::<C, Allocations>; tokio::Unbounded),
        ..DEFAULT
    },
    Row {
        name: "skynet",
        about: "time per leaf to spawn, sum and stop a tree of actors with ten children each",
        length: Length::Fixed(10_000),
        entries: frameworks!(skynet::<C>; actix::Spread),
        ..DEFAULT
    },
    Row {
        name: "thread-ring",
        about: "time per hop of one token round a ring of 503 actors",
        length: Length::Fixed(50_000),
        entries: frameworks!(thread_ring::<C>),
        ..DEFAULT
    },
    Row {
        name: "big",
        about: "time per ping and pong among 120 actors that ping each other at random",
        length: Length::Fixed(24_000),
        entries: frameworks!(big::<C>; actix::Spread),
        ..DEFAULT
    },
    Row {
        name: "banking",
        about: "time per transfer among 1,000 accounts, where the payer waits for the payee",
        length: Length::Fixed(20_000),
        entries: frameworks!(banking::<C>; actix::Spread),
        ..DEFAULT
    },
    Row {
        name: "ask-1-subscriber",
        about: "ask-1 with a global subscriber at INFO, outside any span",
        subscriber: true,
        entries: SUBSCRIBER_ASKS,
        ..DEFAULT
    },
    Row {
        name: "ask-64-subscriber",
        about: "ask-64 with a global subscriber at INFO, outside any span",
        callers: 64,
        subscriber: true,
        entries: SUBSCRIBER_ASKS,
        ..DEFAULT
    },
    Row {
        name: "tell-1-subscriber",
        about: "tell-1 with a global subscriber at INFO, outside any span",
        subscriber: true,
        entries: SUBSCRIBER_TELLS,
        ..FLOOD
    },
    Row {
        name: "tell-4-subscriber",
        about: "tell-4 with a global subscriber at INFO, outside any span",
        callers: 4,
        subscriber: true,
        entries: SUBSCRIBER_TELLS,
        ..FLOOD
    },
    Row {
        name: "ask-span",
        about: "ask-1 from inside an INFO span, in which the handler runs",
        subscriber: true,
        entries: entries![round_trip_in_span::<C, Nanos>; workhive::Task, tokio::Traced],
        ..DEFAULT
    },
    Row {
        name: "tell-async-span",
        about: "tell-async from inside an INFO span, in which the handler runs",
        subscriber: true,
        entries: entries![direct::<InSpan<C>, Nanos>; Awaiting<workhive::Task>, tokio::Traced],
        ..FLOOD
    },
];
