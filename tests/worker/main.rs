//! Workers, through the public API. One target with a module per topic, so that it links once.

#[path = "../common/mod.rs"]
mod common;

mod calls;
mod cancel;
mod capacity;
mod capture;
mod dead_letters;
mod deadlock;
mod deadlock_at_end;
mod dispatch;
mod drops;
mod errors;
mod fairness;
mod forwarding;
mod handles;
mod hive;
mod hold;
mod in_place;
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
mod spans;
mod stress;
mod support;
mod termination;
mod threads;
mod timeouts;
