//! Claiming work that has a key: the keys take turns, each within its limits.
//!
//! Keyed work arrives in an *unlisted* partition, so scheduling writes no row that other work
//! shares. A claim then does the following, while it holds the kind's lock:
//!
//! 1. It moves a batch of due work to the *listed* partition, and adds that work's keys to a queue.
//! 2. It deals its slots out to the keys at the front of the queue.
//! 3. It moves those keys to the back, or to the time at which their rate allows more. A key that
//!    has no listed work left is deleted.
//!
//! So a claim never reads a key whose work is delayed, and reads a key that is at its rate only when
//! more work arrives for it. A key that is at its concurrency keeps its place, and each claim skips
//! it. There are no more such keys than running attempts.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::scheduler::model::error::Result;
use crate::scheduler::model::{Limits, NodeId, Time, Window};
use crate::scheduler::store::{ClaimedRow, KeyWindow, KeyedPartitions, KeyedWork, Tx};

/// How soon to look again at due work that another transaction had locked.
pub(super) const LOCKED_RETRY: Duration = Duration::from_millis(25);

/// How much work a claim lists from each end of the unlisted partition, unless it has more slots.
const LIST_BATCH: usize = 256;

/// A claim with fewer slots still reads this many keys, since some may turn out to have no work.
const FEWEST_KEYS: usize = 16;

/// One claim from a pair of keyed partitions.
pub(super) struct KeyedClaim<'a> {
    pub(super) partitions: &'a KeyedPartitions,
    /// When the first unlisted work fell due. `None` if no unlisted work is due.
    pub(super) unlisted_from: Option<Time>,
    /// When the oldest work that competes for the same slots fell due.
    pub(super) rival: Option<Time>,
    pub(super) limits: Limits,
    pub(super) slots: usize,
    pub(super) node: NodeId,
    pub(super) now: Time,
}

pub(super) enum KeyedOutcome {
    /// With how long until more of this work may be claimable.
    Claimed(Vec<ClaimedRow>, Option<Duration>),
    /// Nothing was claimed, because the rival is older than the work whose turn it is. That work
    /// fell due at this time.
    RivalFirst(Time),
}

/// A key near the front of the queue that is ready and below its concurrency.
struct Turn {
    key: String,
    /// How many attempts the key's limits let begin.
    allowance: usize,
    window: Option<Window>,
    /// The key's oldest due work, up to its allowance.
    due: Vec<KeyedWork>,
    /// How much of `due` has been given a slot.
    dealt: usize,
}

impl KeyedClaim<'_> {
    pub(super) async fn run(&self, tx: &mut dyn Tx) -> Result<KeyedOutcome> {
        let (listed, now) = (&self.partitions.listed, self.now);
        let mut waits = Vec::from_iter(self.list_new_work(tx).await?);
        let (mut turns, next_ready) = self.next_turns(tx).await?;
        self.find_due_work(tx, &mut turns).await?;
        deal(&mut turns, self.slots);

        let mut chosen: Vec<_> = turns.iter().flat_map(|turn| &turn.due[..turn.dealt]).collect();
        chosen.sort_unstable();
        if let (Some(oldest), Some(rival)) = (chosen.first(), self.rival)
            && rival < oldest.run_at
        {
            return Ok(KeyedOutcome::RivalFirst(oldest.run_at));
        }
        let ids: Vec<_> = chosen.iter().map(|work| work.id).collect();
        let mut rows = Vec::new();
        if !ids.is_empty() {
            rows = tx.claim_keyed(self.partitions, &ids, self.node, now).await?;
            let places: HashMap<_, _> = ids.iter().zip(0_usize..).collect();
            rows.sort_by_cached_key(|row| places.get(&row.id).copied());
            self.spend_rates(tx, &mut turns).await?;
        }

        match self.requeue(tx, &turns).await? {
            // If such a key got no slot, another transaction has locked its work.
            Some(ready_at) if ready_at <= now => waits.push(LOCKED_RETRY),
            ready_at => {
                waits.extend(ready_at.into_iter().chain(next_ready).map(|at| at.since(now)))
            }
        }
        // A process of format 1 that cancels and retries listed work leaves the work listed, though
        // its key may have left the queue in between.
        if rows.is_empty() && tx.enqueue_oldest_key(listed, now).await? {
            waits.push(Duration::ZERO);
        }
        Ok(KeyedOutcome::Claimed(rows, waits.into_iter().min()))
    }

    /// Lists a batch of due work, and returns how soon to look at the unlisted partition again. The
    /// batch comes from both ends, so that a key which arrives behind a flood is seen at once.
    async fn list_new_work(&self, tx: &mut dyn Tx) -> Result<Option<Duration>> {
        let Some(from) = self.unlisted_from else { return Ok(None) };
        let batch = self.slots.max(LIST_BATCH);
        let mut work = tx.list_work(self.partitions, from, self.now, batch).await?;
        if work.is_empty() {
            return Ok(Some(LOCKED_RETRY));
        }
        work.sort_unstable();
        let mut seen = HashSet::new();
        let keys: Vec<_> = work.iter().map(|it| &*it.key).filter(|key| seen.insert(*key)).collect();
        tx.enqueue_keys(&self.partitions.listed, &keys, self.now).await?;
        Ok(Some(Duration::ZERO))
    }

    /// The keys to serve, in their order, and when the next key after them is ready.
    async fn next_turns(&self, tx: &mut dyn Tx) -> Result<(Vec<Turn>, Option<Time>)> {
        let listed = &self.partitions.listed;
        let (concurrency, running) = match self.limits.concurrency_per_key {
            Some(limit) => (limit, tx.count_running_by_key(&listed.kind).await?),
            None => (usize::MAX, HashMap::new()),
        };
        let full = running.values().filter(|count| **count >= concurrency).count();
        let wanted = self.slots.max(FEWEST_KEYS);

        let (mut turns, mut next_ready) = (Vec::new(), None);
        for (key, ready_at) in tx.first_keys(listed, full + wanted + 1).await? {
            if ready_at > self.now || turns.len() == wanted {
                next_ready = Some(ready_at);
                break;
            }
            let allowance = concurrency.saturating_sub(running.get(&key).copied().unwrap_or(0));
            if allowance > 0 {
                turns.push(Turn { key, allowance, window: None, due: Vec::new(), dealt: 0 });
            }
        }

        if let Some(rate) = self.limits.rate_per_key.filter(|_| !turns.is_empty()) {
            let keys: Vec<_> = turns.iter().map(|turn| &*turn.key).collect();
            let windows = tx.key_windows(&listed.kind, &keys).await?;
            for turn in &mut turns {
                let window = Window::decode(rate, windows.get(&turn.key).map(|it| &**it), self.now);
                turn.allowance = turn.allowance.min(window.left());
                turn.window = Some(window);
            }
        }
        Ok((turns, next_ready))
    }

    /// Reads an equal share of each key's due work. If some keys have less and slots are left over,
    /// it reads a larger share of the other keys.
    async fn find_due_work(&self, tx: &mut dyn Tx, turns: &mut [Turn]) -> Result<()> {
        let mut share = 0;
        loop {
            let missing = self.slots.saturating_sub(turns.iter().map(|turn| turn.due.len()).sum());
            let may_have_more =
                |turn: &&mut Turn| turn.due.len() == share && turn.allowance > share;
            let open: Vec<_> = turns.iter_mut().filter(may_have_more).collect();
            let Some(most) = open.iter().map(|turn| turn.allowance).max().filter(|_| missing > 0)
            else {
                return Ok(());
            };
            share = (share + missing.div_ceil(open.len())).max(2 * share).min(most);

            let keys: Vec<_> = open.iter().map(|turn| &*turn.key).collect();
            let mut by_key = HashMap::<_, Vec<_>>::new();
            for work in tx.due_work_of_keys(self.partitions, &keys, share, self.now).await? {
                by_key.entry(work.key.clone()).or_default().push(work);
            }
            for turn in open {
                turn.due = by_key.remove(&turn.key).unwrap_or_default();
                turn.due.sort_unstable();
                turn.due.truncate(share.min(turn.allowance));
            }
        }
    }

    async fn spend_rates(&self, tx: &mut dyn Tx, turns: &mut [Turn]) -> Result<()> {
        let mut windows = Vec::new();
        for Turn { key, window, dealt, .. } in turns.iter_mut().filter(|turn| turn.dealt > 0) {
            if let Some(window) = window {
                window.spend(*dealt, self.now);
                let ends_at = window.ends_at().unwrap_or(self.now);
                windows.push(KeyWindow { key, spent: window.encode(), ends_at });
            }
        }
        if windows.is_empty() {
            return Ok(());
        }
        tx.save_key_windows(&self.partitions.listed.kind, &windows).await
    }

    /// Moves back the keys that were served or could not be, and returns when the first of them is
    /// ready. A key that has due work and got no slot keeps its place.
    async fn requeue(&self, tx: &mut dyn Tx, turns: &[Turn]) -> Result<Option<Time>> {
        let ready_at = |turn: &Turn| {
            let spent = turn.window.as_ref().filter(|window| window.left() == 0);
            spent.and_then(Window::refills_at).unwrap_or(self.now)
        };
        let done = turns.iter().filter(|turn| turn.dealt > 0 || turn.due.is_empty());
        let keys: Vec<_> = done.map(|turn| (&*turn.key, ready_at(turn))).collect();
        if keys.is_empty() {
            return Ok(None);
        }
        tx.requeue_keys(&self.partitions.listed, &keys).await
    }
}

/// Gives one slot to each key in turn, round after round, until the slots or the work run out.
fn deal(turns: &mut [Turn], mut slots: usize) {
    let mut open: Vec<_> = turns.iter_mut().collect();
    while slots > 0 && !open.is_empty() {
        open.retain(|turn| turn.dealt < turn.due.len());
        open.iter_mut().take(slots).for_each(|turn| turn.dealt += 1);
        slots = slots.saturating_sub(open.len());
    }
}
