//! Workers, through the public API. The folders mirror those of `src/worker/`, and `support` has
//! the helpers. All are modules of one target, so that it links once.

#[path = "../common/mod.rs"]
mod common;
mod support;

mod call;
mod capture;
mod concurrent;
mod dead_letters;
mod deadlock;
mod dispatch;
mod event_loop;
mod handles;
mod hive;
mod mailbox;
mod main_thread;
mod settings;
mod stress;
#[path = "../common/with_subscriber.rs"]
mod with_subscriber;
