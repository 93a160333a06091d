//! Callers that each ask one counter, wait for the reply, and ask again.

use std::time::Instant;

use tracing::Instrument;
use workhive_peers::stats::quantile;

use super::{Load, counters_dropped};
use crate::contenders::variants::InSpan;
use crate::contenders::{Ask, AskInSpan};
use crate::host::{Host, join};
use crate::meter::Meter;
use crate::subscriber::request_span;

/// The cost of all asks over their number. With many callers that is the inverse of throughput.
pub fn round_trip<C: Ask, M: Meter>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        let mut counter = Checked::<C>::warmed_up(load).await;
        let meter = M::start();
        counter.drive::<()>(load).await;
        let cost = meter.stop();
        counter.stop().await;
        cost / load.total() as f64
    })
}

/// [`round_trip`] with each caller inside a span, after a check that handlers run in that span.
pub fn round_trip_in_span<C: AskInSpan, M: Meter>(load: Load) -> f64 {
    C::Host::run(load.threads, async {
        let (counter, span) = (C::spawn().await, request_span());
        let handler_span = C::handler_span(&counter).instrument(span.clone()).await;
        assert_eq!(handler_span, span.id(), "the handler ran in the wrong span");
        C::stop(counter).await;
    });
    round_trip::<InSpan<C>, M>(load)
}

/// The 99th percentile of the nanoseconds from sending an ask to having its reply.
///
/// A caller sends nothing while it waits, so a stall counts once for each caller, however long.
pub fn tail_latency<C: Ask>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        let mut counter = Checked::<C>::warmed_up(load).await;
        let latencies = counter.drive::<Vec<f64>>(load).await.concat();
        counter.stop().await;
        quantile(&latencies, 0.99)
    })
}

/// What a caller notes about each of its asks.
trait Log: Send + 'static {
    type Began: Send;
    fn new(asks: u64) -> Self;
    fn begin() -> Self::Began;
    fn end(&mut self, began: Self::Began);
}

impl Log for () {
    type Began = ();
    fn new(_: u64) {}
    fn begin() {}
    fn end(&mut self, (): ()) {}
}

impl Log for Vec<f64> {
    type Began = Instant;

    fn new(asks: u64) -> Self {
        Self::with_capacity(asks as usize)
    }

    fn begin() -> Instant {
        Instant::now()
    }

    fn end(&mut self, began: Instant) {
        self.push(began.elapsed().as_nanos() as f64);
    }
}

/// A counter, and the total that it must have reached.
struct Checked<C: Ask> {
    handle: C::Handle,
    total: u64,
}

impl<C: Ask> Checked<C> {
    async fn warmed_up(load: Load) -> Self {
        let mut counter = Self { handle: C::spawn().await, total: 0 };
        counter.drive::<()>(load.warm_up()).await;
        counter
    }

    /// Every ask adds one, so the replies must be the next `load.total()` numbers, once each.
    async fn drive<L: Log>(&mut self, load: Load) -> Vec<L> {
        let callers: Vec<_> = (0..load.callers)
            .map(|_| C::Host::spawn(caller::<C, L>(self.handle.clone(), load.per_caller())))
            .collect();
        let (mut sum, mut logs) = (0, Vec::with_capacity(callers.len()));
        for caller in callers {
            let (part, log) = join(caller).await;
            sum += part;
            logs.push(log);
        }
        let asks = load.total();
        assert_eq!(sum, asks * self.total + asks * (asks + 1) / 2, "the replies do not add up");
        self.total += asks;
        logs
    }

    async fn stop(self) {
        C::stop(self.handle).await;
        counters_dropped().await;
    }
}

/// Returns the sum of its replies.
async fn caller<C: Ask, L: Log>(counter: C::Handle, asks: u64) -> (u64, L) {
    let (mut sum, mut last, mut log) = (0, 0, L::new(asks));
    for _ in 0..asks {
        let began = L::begin();
        let total = C::ask(&counter, 1).await;
        log.end(began);
        assert!(total > last, "reply {total} came after reply {last}");
        sum += total;
        last = total;
    }
    (sum, log)
}
