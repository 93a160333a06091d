//! One function, run on the main worker or in the background.

use std::thread;

use tokio::runtime::Builder;
use workhive::dispatch::{on_background, on_main};
use workhive::{ErrorKind, Event, Hive};

use crate::support::*;

#[tokio::test]
async fn without_a_main_worker_the_error_says_how_to_get_one() {
    let error = on_main((), |()| ()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Terminated);
    assert_says(error, "serve_main");
}

#[tokio::test]
async fn background_functions_block_side_by_side() {
    let (gate, latch) = gate();
    let blocked = on_background(latch, Latch::pass_blocking);
    let other = on_background(gate.reached().await, |_gate| thread::current().id());
    assert_ne!(unstuck(other).await.unwrap(), thread::current().id());
    blocked.await.unwrap();
}

#[test]
fn the_background_needs_no_runtime() {
    assert_eq!(on_background(20, |n| n + 1).wait().unwrap(), 21);
}

#[tokio::test]
async fn a_panic_in_the_background_fails_the_reply() {
    let error = on_background::<_, ()>((), |()| panic!("boom")).await.unwrap_err();
    assert_eq!(error.panic_message(), Some("boom"));
}

#[tokio::test]
async fn a_failure_that_nobody_reads_is_a_dead_letter() {
    let mut events = Hive::current().events();
    drop(on_main((), |()| ()));
    assert_eq!(dead_letters(&mut events), [ErrorKind::Terminated]);
    drop(on_background::<_, ()>((), |()| panic!("boom")));
    assert!(matches!(unstuck(events.recv()).await, Some(Event::Panicked { .. })));
    assert!(matches!(unstuck(events.recv()).await, Some(Event::DeadLetter { .. })));
}

#[test]
fn cancelling_withdraws_a_background_function_only_if_it_has_not_begun() {
    let runtime = Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        let ((gate, latch), drops) = (gate(), Drops::default());
        let running = on_background(latch, Latch::pass_blocking);
        let gate = gate.reached().await;
        let queued = on_background(drops.token(), std::mem::forget);
        running.cancel();
        queued.cancel();
        assert_eq!(kind(queued.await), ErrorKind::Cancelled);
        gate.open();
        running.await.unwrap();
        assert_eq!(on_background(drops, |drops| drops.count()).await.unwrap(), 1);
    });
}
