//! Workers, through the public API. One target with a module per topic, so that it links once.

#[path = "../common/mod.rs"]
mod common;

mod call_graphs;
mod calls;
mod cancel;
mod capacity;
mod capture;
mod dead_letters;
mod deadlock;
mod deadlock_at_end;
mod deadlock_ways_out;
mod dispatch;
mod drops;
mod errors;
mod fairness;
mod forwarding;
mod handles;
mod hive;
mod hold;
mod in_place;
mod large_values;
mod main_worker;
mod order;
mod panics;
#[cfg(feature = "testing")]
mod paused_time;
mod polling;
mod replies;
mod runtime_end;
mod settings;
mod shutdown;
mod stress;
mod support;
mod termination;
mod threads;
mod timeouts;
#[path = "../common/with_subscriber.rs"]
mod with_subscriber;
