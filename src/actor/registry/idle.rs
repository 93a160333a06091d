//! Telling, from a series of looks at an actor, that nobody uses it.

use std::time::Duration;

use crate::worker::{Core, Terminate, WorkerState};

/// How many times per idle time-out an actor is looked at.
const SAMPLES: u32 = 8;

/// The time from one look to the next.
pub(super) fn sample_interval(timeout: Duration) -> Duration {
    (timeout / SAMPLES).saturating_add(Duration::from_nanos(1))
}

/// The looks in a row, if any, that have found nothing new.
#[derive(Default)]
pub(super) struct IdleTracker(Option<IdleStreak>);

struct IdleStreak {
    counts: Counts,
    /// How many start hooks had ended when it began.
    starts: u64,
    samples: u32,
}

/// Any use changes one of these.
#[derive(PartialEq, Eq)]
struct Counts {
    lookups: u64,
    sent: u64,
    queued: usize,
}

impl IdleTracker {
    /// Gives how to end the actor, once its time is up.
    pub(super) fn sample(&mut self, actor: &Core, lookups: u64) -> Option<Terminate> {
        let (sent, info) = (actor.sent(), actor.info());
        let starts = match info.state() {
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
            // Its jobs wait for a restart. If one has come and run none of them, a drain might never
            // end.
            (starts > streak.starts).then_some(Terminate::Now)
        }
    }
}
