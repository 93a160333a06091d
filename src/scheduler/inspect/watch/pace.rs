//! Spacing out repeated reads by what they cost.

use std::time::Duration;

use tokio::time::Instant;

/// A read and the pause after it take this many times as long as the read alone.
const FACTOR: u32 = 10;

/// Unused time adds up to this much credit, so an occasional cheap read needs no pause.
const MAX_CREDIT: Duration = Duration::from_millis(100);

/// A read may have been slow only because the store was locked or away.
const MAX_PAUSE: Duration = Duration::from_secs(5);

/// Limits a sequence of reads to a tenth of the time.
#[derive(Default)]
pub(crate) struct Pace {
    /// When the credit will be full again, unless there is another read. `None` before the first.
    paid_at: Option<Instant>,
}

impl Pace {
    /// Accounts for a read that has just ended.
    pub(crate) fn charge(&mut self, cost: Duration) {
        let now = Instant::now();
        let debt = self.paid_at.map_or(Duration::ZERO, |at| at.saturating_duration_since(now));
        let debt = debt.saturating_add(cost.saturating_mul(FACTOR - 1));
        self.paid_at = Some(now + debt.min(MAX_CREDIT + MAX_PAUSE));
    }

    /// How long it is until the next read may begin.
    pub(crate) fn pause(&self) -> Duration {
        let debt = self.paid_at.map(|at| at.saturating_duration_since(Instant::now()));
        debt.unwrap_or_default().saturating_sub(MAX_CREDIT)
    }
}

/// Awaits `read`, and gives how long that took. A paused clock may stand still or jump meanwhile,
/// so this is the lesser of real time and tokio's.
pub(crate) async fn timed<T>(read: impl Future<Output = T>) -> (T, Duration) {
    let (real, began) = (std::time::Instant::now(), Instant::now());
    (read.await, real.elapsed().min(began.elapsed()))
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn reads_take_a_tenth_of_the_time_after_a_free_start() {
        let (mut pace, ms) = (Pace::default(), Duration::from_millis);
        pace.charge(ms(10));
        assert_eq!(pace.pause(), ms(0));

        let began = Instant::now();
        for _ in 0..100 {
            advance(pace.pause() + ms(50)).await;
            pace.charge(ms(50));
        }
        assert!((ms(40_000)..=ms(50_000)).contains(&began.elapsed()), "{:?}", began.elapsed());

        pace.charge(Duration::MAX);
        assert_eq!(pace.pause(), MAX_PAUSE);
    }
}
