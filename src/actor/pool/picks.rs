//! Counting the picks of a member, so that a resize knows when none of them can still send a job.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::Notify;

use crate::actor::race::race;
use crate::worker::{Core, HandleAddress};

/// The bit of `Picks::count` which says that a resize waits for the picks.
const WATCHED: usize = 1 << (usize::BITS - 1);

#[derive(Default)]
pub(super) struct Picks {
    /// The picks that exist, among them the pool's own.
    count: AtomicUsize,
    dropped: Notify,
}

impl Picks {
    pub(super) fn add(&self) {
        self.count.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn remove(&self) {
        if self.count.fetch_sub(1, Ordering::AcqRel) & WATCHED != 0 {
            self.dropped.notify_one();
        }
    }

    /// Resolves when each pick has been dropped, or is borrowed by a call whose job has run and
    /// which only waits for a deferred reply. All the picks deref to `handle`, and there must be no
    /// new ones.
    pub(super) async fn spent(&self, member: &Arc<Core>, handle: HandleAddress) {
        let mut is_spent = false;
        while !is_spent {
            // Read before the borrows are counted, so that each borrow is of a counted pick.
            let count = self.count.fetch_or(WATCHED, Ordering::AcqRel) & !WATCHED;
            let all_borrowed = async {
                if count > 0 {
                    member.deferred_borrows(handle, count).await;
                }
                is_spent = true;
            };
            race(all_borrowed, self.dropped.notified()).await;
        }
    }
}
