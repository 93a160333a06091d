//! Spinning briefly before a thread sleeps. Waking a thread takes far longer than a short job, and
//! a round trip to a thread worker would wake two threads.
//!
//! These waits spin and do not yield, which on a busy machine would give away a whole time slice.

use std::hint;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Long enough for a caller whose own thread had gone to sleep to come back.
const FOR_A_JOB: Duration = Duration::from_micros(20);

/// About what the system call to wake the caller's thread would take.
const FOR_A_RESULT: Duration = Duration::from_micros(3);

/// Decides whether a thread worker spins for its next job. Each spin in vain doubles the number of
/// times that the worker then goes straight to sleep, so a worker with few jobs almost never spins.
#[derive(Default)]
pub(super) struct AdaptiveSpin {
    penalty: u8,
    left_to_skip: u8,
}

impl AdaptiveSpin {
    /// `is_spinning` is kept true while the waits are paying off.
    pub(super) fn wait(&mut self, woken: &AtomicBool, is_spinning: &AtomicBool) {
        if woken.load(Relaxed) {
            return;
        }
        if let Some(left) = self.left_to_skip.checked_sub(1) {
            return self.left_to_skip = left;
        }
        let paid_off = spin(FOR_A_JOB, || woken.load(Relaxed));
        if paid_off {
            self.penalty /= 2;
        } else {
            self.penalty = self.penalty.saturating_mul(2) | 1;
            self.left_to_skip = self.penalty;
        }
        if is_spinning.load(Relaxed) != paid_off {
            is_spinning.store(paid_off, Relaxed);
        }
    }
}

/// Spins briefly until the result `is_there`. For a caller whose job is next in line on a spinning
/// worker.
#[inline(never)]
pub(crate) fn spin_for_result(is_there: impl Fn() -> bool) {
    spin(FOR_A_RESULT, is_there);
}

fn spin(limit: Duration, done: impl Fn() -> bool) -> bool {
    let began = Instant::now();
    while !done() {
        if began.elapsed() >= limit {
            return false;
        }
        hint::spin_loop();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_that_waits_in_vain_spins_ever_more_seldom() {
        let (mut adaptive, woken) = (AdaptiveSpin::default(), AtomicBool::new(false));
        let spins = |_: &u32| {
            let is_spinning = AtomicBool::new(true);
            adaptive.wait(&woken, &is_spinning);
            !is_spinning.into_inner()
        };
        let spun_at: Vec<_> = (0..1100).filter(spins).collect();
        assert_eq!(spun_at, [0, 2, 6, 14, 30, 62, 126, 254, 510, 766, 1022]);
    }
}
