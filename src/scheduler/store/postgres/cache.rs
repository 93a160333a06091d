//! What a process caches in order to ask the database less: the database's clock, and where each
//! partition's live rows begin.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::scheduler::model::{Time, WorkId};
use crate::scheduler::store::columns::Partition;

/// How long the time is extrapolated from one reading of the database's clock.
const CLOCK_TTL: Duration = Duration::from_secs(5);

/// A reading whose round trip took this long may be behind by as much, and is not cached.
const SLOW_ROUND_TRIP: Duration = Duration::from_millis(100);

/// How long a scan cursor is used. It must expire, because work that is released or committed late
/// can lie before the cursor.
const CURSOR_TTL: Duration = Duration::from_secs(1);

/// An estimate of the database's clock. This machine's time of day is never read, so it does not
/// matter if that is wrong.
#[derive(Default)]
pub(super) struct Clock {
    /// The database's time, and when the response arrived. Counting from the arrival means that the
    /// estimate is never ahead.
    reading: Option<(Time, Instant)>,
    /// The most by which the estimate is behind.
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

    /// Ignores a small move backwards, so that a slow response cannot date new work before older
    /// work. A move of over a second means that the database's clock was set back, and is followed.
    fn keep_monotonic(&mut self, time: Time) -> Time {
        if time > self.latest || self.latest.since(time) > Duration::from_secs(1) {
            self.latest = time;
        }
        self.latest
    }
}

/// For each partition that has a backlog, the last work that this process claimed from it. The next
/// scan starts there. The migrations call a cursor a "floor".
///
/// Until the next vacuum, the index holds an entry for every row that was ever claimed, and a scan
/// from the start of the partition would have to skip them all.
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

    /// Returns whether the partition had a cursor.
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
