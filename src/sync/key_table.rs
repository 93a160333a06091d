//! The mutexes of a keyed lock, each kept only while somebody holds it or waits for it.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use dashmap::DashMap;
use tokio::sync::Mutex;

/// A table that never held more keys than this is not worth shrinking.
const SMALL_TABLE: usize = 256;

/// A table shrinks once it holds this many times fewer keys than at its peak, so the removals
/// since then pay for the rehash.
const SHRINK_RATIO: usize = 8;

pub(super) struct KeyTable<K> {
    entries: DashMap<K, Entry>,
    /// The number of entries. Asking the map would lock each of its shards.
    len: AtomicUsize,
    /// The highest `len` since the table last shrank.
    peak: AtomicUsize,
}

#[derive(Default)]
struct Entry {
    mutex: Arc<Mutex<()>>,
    /// How many [`EntryRef`]s exist. Changed only under the shard's lock, so nobody can get an
    /// entry that is being removed.
    ref_count: usize,
}

impl<K> KeyTable<K> {
    pub(super) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }
}

impl<K: Eq + Hash> KeyTable<K> {
    pub(super) fn new() -> Self {
        Self { entries: DashMap::new(), len: AtomicUsize::new(0), peak: AtomicUsize::new(0) }
    }

    /// Gives the mutex of `key`, which stays that key's mutex for as long as the [`EntryRef`]
    /// lives.
    pub(super) fn get_or_insert(self: Arc<Self>, key: K) -> (EntryRef<K>, Arc<Mutex<()>>)
    where
        K: Clone,
    {
        let mut entry = self.entries.entry(key.clone()).or_default();
        if entry.ref_count == 0 {
            let len = self.len.fetch_add(1, Relaxed) + 1;
            self.peak.fetch_max(len, Relaxed);
        }
        entry.ref_count += 1;
        let mutex = Arc::clone(&entry.mutex);
        drop(entry);
        (EntryRef { table: self, key }, mutex)
    }

    fn release(&self, key: &K) {
        let removed = self.entries.remove_if_mut(key, |_, entry| {
            entry.ref_count -= 1;
            entry.ref_count == 0
        });
        if removed.is_some() {
            let len = self.len.fetch_sub(1, Relaxed) - 1;
            self.shrink_if_sparse(len);
        }
    }

    /// Gives back the memory of a burst. Of several racing callers, one does the work.
    fn shrink_if_sparse(&self, len: usize) {
        let reset = |peak| (peak > SMALL_TABLE && len <= peak / SHRINK_RATIO).then_some(len);
        if self.peak.fetch_update(Relaxed, Relaxed, reset).is_ok() {
            self.entries.shrink_to_fit();
        }
    }
}

/// A holder's or waiter's counted reference to a key's entry. Dropping the last reference removes
/// the entry.
pub(super) struct EntryRef<K: Eq + Hash> {
    table: Arc<KeyTable<K>>,
    key: K,
}

impl<K: Eq + Hash> EntryRef<K> {
    pub(super) fn key(&self) -> &K {
        &self.key
    }
}

impl<K: Eq + Hash> Drop for EntryRef<K> {
    fn drop(&mut self) {
        self.table.release(&self.key);
    }
}
