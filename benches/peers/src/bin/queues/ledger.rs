//! The record of which items ran. Writing to it is all that an item does.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use tokio::sync::oneshot;

/// Counts the runs of each item. Items are numbered from zero.
#[derive(Clone, Debug)]
pub struct Ledger(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    runs: Box<[AtomicU8]>,
    total: AtomicU64,
    /// The total at which `alarm` rings.
    goal: AtomicU64,
    alarm: Mutex<Option<oneshot::Sender<Instant>>>,
}

impl Ledger {
    pub fn new(items: u64) -> Self {
        Self(Arc::new(Shared {
            runs: (0..items).map(|_| AtomicU8::new(0)).collect(),
            total: AtomicU64::new(0),
            goal: AtomicU64::new(0),
            alarm: Mutex::new(None),
        }))
    }

    /// The body of every contender's handler.
    pub fn record(&self, item: u64) {
        let Shared { runs, total, goal, alarm } = &*self.0;
        if let Some(runs) = runs.get(item as usize) {
            runs.fetch_add(1, Relaxed);
        }
        if total.fetch_add(1, SeqCst) + 1 == goal.load(SeqCst)
            && let Some(alarm) = alarm.lock().unwrap().take()
        {
            let _ = alarm.send(Instant::now());
        }
    }

    pub fn total(&self) -> u64 {
        self.0.total.load(SeqCst)
    }

    /// Gives the moment at which the total reaches `goal`. It never rings for a total already
    /// reached, so while items run, set it first and then look at the total.
    pub fn alarm(&self, goal: u64) -> oneshot::Receiver<Instant> {
        let (sender, receiver) = oneshot::channel();
        *self.0.alarm.lock().unwrap() = Some(sender);
        self.0.goal.store(goal, SeqCst);
        receiver
    }

    /// Checks, once the queue has stopped, that only the first `scheduled` items ran, none of them
    /// twice, and no fewer than the database records as `completed`.
    pub fn audit(&self, scheduled: u64, completed: u64) -> Result<()> {
        let mut ran = 0;
        for (item, runs) in (0..scheduled).zip(&self.0.runs) {
            match runs.load(Relaxed) {
                0 => {}
                1 => ran += 1,
                runs => bail!("item {item} ran {runs} times"),
            }
        }
        ensure!(ran == self.total(), "{} runs were of no scheduled item", self.total() - ran);
        ensure!(ran >= completed, "{completed} items are recorded as complete, but {ran} ran");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn audit(runs: &[u64], scheduled: u64, completed: u64) -> Result<(), String> {
        let ledger = Ledger::new(4);
        runs.iter().for_each(|&item| ledger.record(item));
        ledger.audit(scheduled, completed).map_err(|error| error.to_string())
    }

    #[test]
    fn items_may_run_in_any_order_and_ahead_of_their_record() {
        assert_eq!(audit(&[2, 0, 1], 3, 3), Ok(()));
        assert_eq!(audit(&[2, 0], 3, 1), Ok(()));
    }

    #[test]
    fn a_repeated_invented_or_skipped_item_fails_the_audit() {
        assert_eq!(audit(&[0, 1, 1], 3, 3).unwrap_err(), "item 1 ran 2 times");
        assert_eq!(audit(&[0, 3, 9], 3, 1).unwrap_err(), "2 runs were of no scheduled item");
        assert_eq!(
            audit(&[0, 1], 3, 3).unwrap_err(),
            "3 items are recorded as complete, but 2 ran"
        );
    }
}
