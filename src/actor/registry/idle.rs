//! Telling, from a series of looks at an actor, that nobody uses it.

use std::time::Duration;

use crate::worker::{Core, Terminate, WorkerState};

/// How many times per idle time-out an actor is looked at.
const LOOKS: u32 = 8;

/// The time from one look to the next.
pub(super) fn pause(timeout: Duration) -> Duration {
    (timeout / LOOKS).saturating_add(Duration::from_nanos(1))
}

/// The looks in a row, if any, that have found nothing new.
#[derive(Default)]
pub(super) struct Idleness(Option<Lull>);

struct Lull {
    counts: Counts,
    /// How many start hooks had ended when it began.
    starts: u64,
    looks: u32,
}

/// Any use changes one of these.
#[derive(PartialEq, Eq)]
struct Counts {
    lookups: u64,
    sent: u64,
    queued: usize,
}

impl Idleness {
    /// Gives how to end the actor, once its time is up.
    pub(super) fn look(&mut self, actor: &Core, lookups: u64) -> Option<Terminate> {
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
        let Some(lull) = self.0.as_mut().filter(|lull| lull.counts == counts) else {
            self.0 = Some(Lull { counts, starts, looks: 0 });
            return None;
        };
        lull.looks = lull.looks.saturating_add(1);
        if lull.looks < LOOKS {
            None
        } else if counts.queued == 0 {
            Some(Terminate::Drain)
        } else {
            // Its jobs wait for a restart. If one has come and run none of them, a drain might never
            // end.
            (starts > lull.starts).then_some(Terminate::Now)
        }
    }
}
