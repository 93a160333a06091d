//! Ends waiting work when its deadline passes, whatever its kind, and keeps an attempt from
//! beginning after its deadline.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::attempt_handle::AttemptHandle;
use super::service::{OP_TIMEOUT, Service, with_timeout};
use super::shared::Shared;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Outcome, Time};
use crate::scheduler::ops::{Expire, NextDeadline, ReadClock};

/// How soon to look again at overdue work that another transaction had locked.
const LOCKED_RETRY: Duration = Duration::from_millis(100);

pub(super) struct Expirer(pub(super) Arc<Shared>);

impl Service for Expirer {
    const TASK: &'static str = "end work that has missed its deadline";

    async fn run_once(&mut self) -> Result<Duration> {
        let shared = &*self.0;
        let (stored, now) = with_timeout(OP_TIMEOUT, shared.store.run(NextDeadline)).await?;
        if stored.is_some_and(|deadline| deadline <= now) {
            let expired = with_timeout(OP_TIMEOUT, shared.store.run(Expire(now))).await?;
            return Ok(if expired > 0 { Duration::ZERO } else { LOCKED_RETRY });
        }
        // The planned time stays even if its work has begun. So a stream of work that begins in
        // time wakes this service once for each time to live, and not for each request.
        let mut next = shared.bus.next_deadline.lock();
        if next.take_if(|next| *next <= now).is_some() {
            // A deadline that was stored since the read has not woken this service, so read again.
            return Ok(Duration::ZERO);
        }
        *next = next.iter().copied().chain(stored).min();
        // Poll, because another process may store a deadline and then end.
        let poll = (!shared.store.is_exclusive()).then_some(shared.settings.poll_interval);
        Ok(next.map(|next| next.since(now)).into_iter().chain(poll).min().unwrap_or(Duration::MAX))
    }
}

/// Gives the outcome of a claimed attempt that must not begin, because `deadline` may have passed.
/// If the deadline turns out not to have passed, the work is queued again.
pub(super) async fn check_deadline(
    shared: &Shared,
    handle: &AttemptHandle,
    deadline: Time,
) -> Result<(), Outcome> {
    let latest = match shared.store.latest_time() {
        Some(latest) => latest,
        None => {
            let asked = Instant::now();
            tokio::select! {
                biased;
                _ = handle.stopped() => return Err(Outcome::Release),
                now = shared.store.run(ReadClock) => {
                    now.map_err(|_| Outcome::Release)?.plus(asked.elapsed())
                }
            }
        }
    };
    if latest < deadline { Ok(()) } else { Err(Outcome::Expire) }
}
