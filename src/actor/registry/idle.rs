//! Detecting that an actor is idle by sampling its counters, which costs its jobs nothing.

use std::time::Duration;

use crate::worker::{Core, Terminate, WorkerState};

/// How many samples are taken per idle time-out.
const SAMPLES: u32 = 8;

pub(super) fn sample_interval(timeout: Duration) -> Duration {
    (timeout / SAMPLES).saturating_add(Duration::from_nanos(1))
}

/// The actor's current idle streak, if it has one.
#[derive(Default)]
pub(super) struct IdleTracker(Option<IdleStreak>);

/// Consecutive samples that found the same counts.
struct IdleStreak {
    counts: Counts,
    /// How many of the actor's start hooks had ended when the streak began.
    starts: u64,
    samples: u32,
}

/// Any use of the actor changes one of these counts.
#[derive(PartialEq, Eq)]
struct Counts {
    lookups: u64,
    sent: u64,
    queued: usize,
}

impl IdleTracker {
    /// Takes one sample. Once the actor has been idle for the whole time-out, gives how to
    /// terminate it.
    pub(super) fn sample(&mut self, actor: &Core, lookups: u64) -> Option<Terminate> {
        let (sent, info) = (actor.sent(), actor.info());
        let starts = match info.state() {
            _ if actor.is_in_use() => {
                self.0 = None;
                return None;
            }
            WorkerState::Idle | WorkerState::Restarting => info.restarts() + 1,
            WorkerState::Starting if info.restarts() > 0 => info.restarts(),
            _ => {
                self.0 = None;
                return None;
            }
        };
        let counts = Counts { lookups, sent, queued: info.queued() };
        let Some(streak) = self.0.as_mut().filter(|streak| streak.counts == counts) else {
            self.0 = Some(IdleStreak { counts, starts, samples: 0 });
            return None;
        };
        streak.samples = streak.samples.saturating_add(1);
        if streak.samples < SAMPLES {
            None
        } else if counts.queued == 0 {
            Some(Terminate::Drain)
        } else {
            // The queued jobs wait for a restart. If a start has ended without running any of them,
            // a drain might never end.
            (starts > streak.starts).then_some(Terminate::Now)
        }
    }
}
