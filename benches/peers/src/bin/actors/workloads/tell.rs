//! Senders that flood a sink, measured until the sink has processed the last value.

use super::Load;
use crate::contenders::Tell;
use crate::host::{Host, join};
use crate::meter::Meter;
use crate::state::{Block, Sink, Stage};

/// The cost of one value sent straight to the sink.
pub fn direct<C: Tell, M: Meter>(load: Load) -> f64 {
    sample::<C, M>(load, |value| value)
}

/// The cost of one [`Block`] sent straight to the sink.
pub fn blocks<C: Tell, M: Meter>(load: Load) -> f64 {
    sample::<C, M>(load, |value| Block::filled_with(value).sum())
}

/// The cost of one value sent through both stages to the sink.
pub fn pipeline<C: Tell, M: Meter>(load: Load) -> f64 {
    sample::<C, M>(load, |value| Stage::SECOND.apply(Stage::FIRST.apply(value)))
}

/// `route` says what becomes of a value on its way to the sink.
fn sample<C: Tell, M: Meter>(load: Load, route: fn(u64) -> u64) -> f64 {
    C::Host::run(load.threads, async move {
        flood::<C, M>(load.warm_up(), route).await;
        flood::<C, M>(load, route).await / load.total() as f64
    })
}

async fn flood<C: Tell, M: Meter>(load: Load, route: fn(u64) -> u64) -> f64 {
    let (sink, received) = Sink::new(load.total());
    let target = C::spawn(sink).await;
    let share = load.per_caller();

    let meter = M::start();
    let senders: Vec<_> = (0..load.callers)
        .map(|sender| {
            let target = target.clone();
            C::Host::spawn(async move {
                for value in sender * share..(sender + 1) * share {
                    C::tell(&target, value).await;
                }
            })
        })
        .collect();
    for sender in senders {
        join(sender).await;
    }
    let received = received.await.expect("the sink stopped early");
    let cost = meter.stop();

    let expected: u64 = (0..load.total()).map(route).sum();
    assert_eq!(received.sum, expected, "the sink's values do not add up");
    assert_eq!(received.in_span, C::Host::CALLERS_IN_SPAN, "the handler ran in the wrong span");
    cost
}
