//! What a process remembers of the database in order to ask it less: its clock, and where each
//! lane's live rows begin.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::scheduler::model::{Time, WorkId};
use crate::scheduler::store::tx::Partition;

/// A reading of the database's clock is carried forward for this long.
const CLOCK_TTL: Duration = Duration::from_secs(5);

/// A reading that took this long may be as far behind, and is not carried forward.
const SLOW_ROUND_TRIP: Duration = Duration::from_millis(100);

/// A floor is trusted for this long. Work that is released, or committed late, can lie below it.
const CURSOR_TTL: Duration = Duration::from_secs(1);

/// The database's clock. This machine's time of day is never asked, so it may be as wrong as it
/// likes.
#[derive(Default)]
pub(super) struct Clock {
    /// Taken when the answer had arrived, so it is never ahead.
    reading: Option<(Time, Instant)>,
    /// The most by which it is behind.
    lag: Duration,
    latest: Time,
}

impl Clock {
    pub(super) fn now(&mut self) -> Option<Time> {
        let (time, at) = self.reading.filter(|(_, at)| at.elapsed() < CLOCK_TTL)?;
        Some(self.keep_monotonic(time.plus(at.elapsed())))
    }

    pub(super) fn set(&mut self, time: Time, round_trip: Duration) -> Time {
        self.reading = (round_trip < SLOW_ROUND_TRIP).then(|| (time, Instant::now()));
        self.lag = round_trip;
        self.keep_monotonic(time)
    }

    pub(super) fn lag(&self) -> Duration {
        self.lag
    }

    /// A slow answer must not date new work before older; a clock that was set back must.
    fn keep_monotonic(&mut self, time: Time) -> Time {
        if time > self.latest || self.latest.since(time) > Duration::from_secs(1) {
            self.latest = time;
        }
        self.latest
    }
}

/// For each lane that has a backlog, the last work that this process took from it.
///
/// Until vacuum comes, the index holds an entry for every row that was ever claimed, and a scan
/// from the start of the lane would step over them all.
#[derive(Default)]
pub(super) struct ScanCursors(HashMap<Partition, (Time, WorkId, Instant)>);

impl ScanCursors {
    pub(super) fn all(&mut self) -> Vec<(Partition, Time, WorkId)> {
        self.0.retain(|_, (.., since)| since.elapsed() < CURSOR_TTL);
        self.0.iter().map(|(partition, &(time, id, _))| (partition.clone(), time, id)).collect()
    }

    pub(super) fn get(&self, partition: &Partition) -> (Time, WorkId) {
        self.0.get(partition).map_or((Time(-1), WorkId(-1)), |&(time, id, _)| (time, id))
    }

    pub(super) fn advance(&mut self, partition: &Partition, time: Time, id: WorkId) {
        let since = self.0.get(partition).map_or_else(Instant::now, |&(.., since)| since);
        self.0.insert(partition.clone(), (time, id, since));
    }

    /// Gives whether it had one.
    pub(super) fn remove(&mut self, partition: &Partition) -> bool {
        self.0.remove(partition).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_reading_of_the_clock_is_used_only_once() {
        let mut clock = Clock::default();
        assert_eq!(clock.set(Time(7), SLOW_ROUND_TRIP), Time(7));
        assert_eq!(clock.now(), None);
    }

    #[test]
    fn the_clock_goes_back_only_if_the_databases_was_set_back() {
        let (mut clock, noon) = (Clock::default(), Time(43_200_000_000));
        clock.set(noon, Duration::ZERO);
        assert_eq!(clock.set(noon.minus(Duration::from_millis(20)), Duration::ZERO), noon);
        let earlier = noon.minus(Duration::from_secs(60));
        assert_eq!(clock.set(earlier, Duration::ZERO), earlier);
    }
}
