//! What a workload can be measured in.

use std::time::Instant;

use crate::heap;

/// Measures the stretch between its two calls.
pub trait Meter: Send + 'static {
    fn start() -> Self;
    fn stop(self) -> f64;
}

/// Wall-clock time.
pub struct Nanos(Instant);

impl Meter for Nanos {
    fn start() -> Self {
        Self(Instant::now())
    }

    fn stop(self) -> f64 {
        self.0.elapsed().as_nanos() as f64
    }
}

/// Heap blocks allocated or resized, on any thread.
pub struct Allocations;

impl Meter for Allocations {
    fn start() -> Self {
        heap::start();
        Self
    }

    fn stop(self) -> f64 {
        heap::stop().allocations as f64
    }
}
