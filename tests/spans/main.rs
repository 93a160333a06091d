//! Spans and logs. These tests install a global subscriber (`subscriber`), so they have a process
//! of their own. They borrow the helpers of the `worker` and `actor` targets.

#![allow(dead_code, reason = "these tests use part of the other targets' helpers")]

#[path = "../actor/support.rs"]
mod actor_support;
mod chains;
#[path = "../common/mod.rs"]
mod common;
mod jobs;
mod logs;
mod subscriber;
#[path = "../worker/support.rs"]
mod support;
