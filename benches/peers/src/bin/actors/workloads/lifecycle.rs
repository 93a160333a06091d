//! What an actor costs to start, to keep and to stop.

use std::time::Duration;

use super::{Load, WARM_UP, counters_dropped};
use crate::contenders::Ask;
use crate::heap;
use crate::host::Host;
use crate::meter::Meter;
use crate::state::Counter;

/// The cost of spawning an actor, asking it once and waiting for it to stop, one after another.
pub fn spawn_ask_stop<C: Ask, M: Meter>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        churn::<C>(WARM_UP).await;
        let meter = M::start();
        churn::<C>(load.count).await;
        meter.stop() / load.count as f64
    })
}

/// The heap bytes that an actor holds after one ask, with its task but without its handle.
pub fn idle_bytes<C: Ask>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        // One actor pays for whatever a library sets up once. More would leave room in its tables
        // that the measured actors then get for nothing.
        churn::<C>(1).await;
        let mut counters = Vec::with_capacity(load.count as usize);
        settle().await;

        heap::start();
        for n in 1..=load.count {
            counters.push(spawn_and_ask::<C>(n).await);
        }
        settle().await;
        let bytes = heap::stop().bytes;

        assert_eq!(Counter::live(), counters.len(), "an idle actor stopped");
        for counter in counters {
            C::stop(counter).await;
        }
        counters_dropped().await;
        bytes as f64 / load.count as f64
    })
}

/// A new counter whose total is `n`.
pub async fn spawn_and_ask<C: Ask>(n: u64) -> C::Handle {
    let counter = C::spawn().await;
    assert_eq!(C::ask(&counter, n).await, n, "a new counter's reply is wrong");
    counter
}

async fn churn<C: Ask>(actors: u64) {
    for n in 1..=actors {
        C::stop(spawn_and_ask::<C>(n).await).await;
    }
    counters_dropped().await;
}

/// Lets the last actor finish its turn, which it may still be in when its reply arrives.
async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}
