//! Finding actors by name or key, and spawning one per key on demand.
//!
//! The table is here, and [`idle`] decides when an unused actor is terminated.

mod idle;

use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dashmap::DashMap;
use parking_lot::Mutex;

use self::idle::IdleTracker;
use super::scoped_task::{self, EndsWithCreator};
use super::traits::Handle;
use crate::error::Label;
use crate::worker::{Exit, ExitGuard, Hive, Stopped, Terminate, Until, WorkerInfo};

/// A table of actors that have the handle type `H`, by keys of type `K`. Clones are the same table.
///
/// It keeps its actors alive until they are terminated, fail, time out or are removed, and then
/// their keys are free again. With [`AnyWorker`](crate::AnyWorker) for `H`, it holds actors of any
/// type.
///
/// ```
/// use std::time::Duration;
/// use workhive::{Registry, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// // By name, from anywhere in the runtime.
/// Registry::<Worker<u32>>::current().register("visits", &Worker::spawn(0))?;
/// assert!(Registry::<Worker<u32>>::current().get("visits").is_some());
///
/// // One per account, for as long as it is in use.
/// let accounts = Registry::<Worker<i64>, u64>::new();
/// accounts.set_idle_timeout(Duration::from_secs(300));
/// let account = accounts.get_or_spawn(&7, || Worker::spawn(0)).await;
/// account.call(100, |balance, amount| *balance += amount).await?;
/// # Ok(()) }
/// ```
pub struct Registry<H, K = String> {
    table: Arc<Table<H, K>>,
}

struct Table<H, K> {
    entries: Entries<H, K>,
    idle_timeout: Mutex<Option<Duration>>,
}

type Entries<H, K> = DashMap<K, Arc<Entry<H>>>;

struct Entry<H> {
    /// Filled outside the table's lock, so that spawning may use the registry for other keys.
    handle: OnceLock<H>,
    /// How often the key was looked up. A look-up counts as use for the idle time-out.
    lookups: AtomicU64,
    /// Holds the callback that removes this entry when its actor ends.
    exit_guard: OnceLock<ExitGuard>,
}

impl<H: Handle, K: Clone + Eq + Hash + Send + Sync + 'static> Registry<H, K> {
    /// An empty table that only its clones share. With the last of them, it lets go of its actors.
    pub fn new() -> Self {
        Self { table: Arc::default() }
    }

    /// The table that the current runtime's hive keeps for this `H` and `K`. All code that names
    /// the same two types shares its keys and its idle time-out.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn current() -> Self {
        Self { table: Hive::current().extension() }
    }

    /// Makes actors drain once they have gone for `timeout`, or up to an eighth longer, with no job
    /// and no look-up. So a handle is good for `timeout` after it was looked up; look it up again
    /// for each use. Look-ups count by key, so an actor that has several ends with the first that
    /// goes unused. An actor is in use while a caller waits for one of its
    /// [deferred](crate::Call::deferred) replies, or a feed
    /// [keeps it alive](crate::FeedBuilder::keep_alive).
    ///
    /// An actor that waits for a restart idles too. Its queued jobs keep it through a backoff or a
    /// slow start, but if a start fails and `timeout` passes with no new job or look-up, it is
    /// terminated and they fail.
    ///
    /// This sets the table, and so holds for every actor that anyone adds to it from now on. Those
    /// that are there keep the time-out with which they came.
    ///
    /// # Panics
    ///
    /// If `timeout` is zero.
    #[track_caller]
    pub fn set_idle_timeout(&self, timeout: Duration) {
        assert!(!timeout.is_zero(), "a registry's idle time-out must be longer than zero");
        *self.table.idle_timeout.lock() = Some(timeout);
    }

    /// The actor under `key`, unless it has stopped taking jobs.
    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<H>
    where
        K: Borrow<Q>,
    {
        let entry = self.table.entries.get(key)?.count_lookup();
        entry.handle.get().filter(|handle| !handle.as_ref().is_closed()).cloned()
    }

    /// Puts `handle` under `key`.
    ///
    /// # Errors
    ///
    /// If another actor that still takes jobs has the key.
    pub fn register<Q>(&self, key: &Q, handle: &H) -> Result<(), KeyTaken>
    where
        Q: ToOwned<Owned = K> + Eq + Hash + ?Sized,
        K: Borrow<Q>,
    {
        loop {
            let (entry, actor) = self.get_or_insert(key, || handle.clone());
            let actor = actor.as_ref();
            if actor == handle.as_ref() {
                return Ok(());
            } else if !actor.is_closed() {
                return Err(KeyTaken(actor.core().label()));
            }
            remove_entry(&self.table.entries, key, &entry);
        }
    }

    /// The actor under `key`, made by `spawn` if there is none.
    ///
    /// However many callers race, `spawn` runs once. If the key's last actor is still stopping,
    /// this waits for it, so that two never overlap and the new one finds what the old one saved.
    ///
    /// In a [hive's shutdown](Hive::shutdown), only a job or hook gets a new actor that runs. Other
    /// code gets one that never starts, and whose calls fail.
    ///
    /// # Panics
    ///
    /// If `spawn` does. The key is then left free.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: it waits only before it spawns.
    pub async fn get_or_spawn<Q>(&self, key: &Q, spawn: impl FnOnce() -> H) -> H
    where
        Q: ToOwned<Owned = K> + Eq + Hash + ?Sized,
        K: Borrow<Q>,
    {
        let mut spawn = Some(spawn);
        loop {
            let (entry, actor) =
                self.get_or_insert(key, || spawn.take().expect("it spawns once")());
            if spawn.is_none() || !actor.as_ref().is_closed() {
                return actor;
            }
            if let Exit::Deadlock(_) = Stopped::new(actor.as_ref().core().clone()).await {
                // The stopping actor is asking for its own key. It gets its own handle, on which
                // calls fail and say that it is stopping.
                return actor;
            }
            remove_entry(&self.table.entries, key, &entry);
        }
    }

    /// Frees `key` and gives its actor, which lives on for as long as it has other handles.
    pub fn remove<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<H>
    where
        K: Borrow<Q>,
    {
        self.table
            .entries
            .remove_if(key, |_, entry| entry.handle.get().is_some())?
            .1
            .handle
            .get()
            .cloned()
    }

    /// What the actor of each key is doing, the oldest actor first. This does not count as a
    /// look-up, so it keeps no actor from its [idle time-out](Self::set_idle_timeout).
    pub fn snapshot(&self) -> Vec<(K, WorkerInfo)> {
        let mut actors: Vec<_> = self
            .table
            .entries
            .iter()
            .filter_map(|entry| Some((entry.key().clone(), entry.handle.get()?.as_ref().info())))
            .collect();
        actors.sort_unstable_by_key(|(_, info)| info.id());
        actors
    }

    /// How many keys have an actor that has not ended, or are getting one. The cost does not grow
    /// with their number, so it can be checked before each spawn.
    pub fn len(&self) -> usize {
        self.table.entries.len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.table.entries.is_empty()
    }

    /// The entry of `key` and its actor, which `fill` makes if the entry has none.
    fn get_or_insert<Q>(&self, key: &Q, fill: impl FnOnce() -> H) -> (Arc<Entry<H>>, H)
    where
        Q: ToOwned<Owned = K> + Eq + Hash + ?Sized,
        K: Borrow<Q>,
    {
        let remove_on_panic = RemoveOnPanic(&self.table.entries, key);
        let known = self.table.entries.get(key).map(|entry| entry.count_lookup());
        let entry = known.unwrap_or_else(|| {
            self.table.entries.entry(key.to_owned()).or_insert_with(Entry::new).count_lookup()
        });
        let mut filled = false;
        let actor = entry
            .handle
            .get_or_init(|| {
                filled = true;
                fill()
            })
            .clone();
        mem::forget(remove_on_panic);
        if filled {
            self.watch_entry(key.to_owned(), &entry, &actor);
        }
        (entry, actor)
    }

    /// Removes the entry when its actor ends, and terminates the actor if it passes the idle
    /// time-out.
    fn watch_entry(&self, key: K, entry: &Arc<Entry<H>>, actor: &H) {
        let core = actor.as_ref().core();
        let (table, weak_entry) = (Arc::downgrade(&self.table), Arc::downgrade(entry));
        let free = {
            let (key, table, entry) = (key.clone(), table.clone(), weak_entry.clone());
            move || {
                table
                    .upgrade()
                    .zip(entry.upgrade())
                    .map_or((), |(table, entry)| remove_entry(&table.entries, &key, &entry))
            }
        };
        let _ = entry.exit_guard.set(core.on_exit(Until::WorkerEnds, free));

        let Some(timeout) = *self.table.idle_timeout.lock() else { return };
        let watched = core.clone();
        scoped_task::spawn(core, EndsWithCreator::Never, |_| async move {
            let mut tracker = IdleTracker::default();
            while let Some(table) = table.upgrade() {
                // The entry's lock keeps look-ups out, so none of them gets a handle to an actor
                // that is about to close.
                let entry = table.entries.get_mut(&key);
                let Some(entry) = entry.filter(|entry| Arc::as_ptr(entry) == weak_entry.as_ptr())
                else {
                    return;
                };
                if let Some(how) = tracker.sample(&watched, entry.lookups.load(Ordering::Relaxed)) {
                    watched.terminate(Terminate::Drain);
                    // Evicting the actor's jobs drops their inputs, whose destructors may use the
                    // table.
                    drop(entry);
                    return watched.terminate(how);
                }
                drop(entry);
                drop(table);
                tokio::time::sleep(idle::sample_interval(timeout)).await;
            }
        });
    }
}

/// Removes `key`, unless it has got another entry meanwhile.
fn remove_entry<H, K, Q>(entries: &Entries<H, K>, key: &Q, entry: &Arc<Entry<H>>)
where
    K: Borrow<Q> + Eq + Hash,
    Q: Eq + Hash + ?Sized,
{
    entries.remove_if(key, |_, present| Arc::ptr_eq(present, entry));
}

/// Dropped only if spawning panics. It removes the empty entry, unless another caller is about to
/// fill that entry.
struct RemoveOnPanic<'a, H, K: Borrow<Q> + Eq + Hash, Q: Eq + Hash + ?Sized>(
    &'a Entries<H, K>,
    &'a Q,
);

impl<H, K: Borrow<Q> + Eq + Hash, Q: Eq + Hash + ?Sized> Drop for RemoveOnPanic<'_, H, K, Q> {
    fn drop(&mut self) {
        self.0.remove_if(self.1, |_, entry| {
            Arc::strong_count(entry) == 1 && entry.handle.get().is_none()
        });
    }
}

impl<H> Entry<H> {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            handle: OnceLock::new(),
            lookups: AtomicU64::new(0),
            exit_guard: OnceLock::new(),
        })
    }

    /// Must be called under the table's lock, so that the idle check cannot miss the look-up.
    fn count_lookup(self: &Arc<Self>) -> Arc<Self> {
        self.lookups.fetch_add(1, Ordering::Relaxed);
        self.clone()
    }
}

impl<H, K: Eq + Hash> Default for Table<H, K> {
    fn default() -> Self {
        Self { entries: Entries::new(), idle_timeout: Mutex::new(None) }
    }
}

impl<H: Handle, K: Clone + Eq + Hash + Send + Sync + 'static> Default for Registry<H, K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<H, K> Clone for Registry<H, K> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone() }
    }
}

impl<H, K: Eq + Hash> fmt::Debug for Registry<H, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry")
            .field("len", &self.table.entries.len())
            .field("idle_timeout", &*self.table.idle_timeout.lock())
            .finish()
    }
}

/// [`Registry::register`] found another actor under the key.
#[derive(Clone, Debug)]
pub struct KeyTaken(Label);

impl fmt::Display for KeyTaken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the key is taken by worker {}; terminate or remove that one first", self.0)
    }
}

impl std::error::Error for KeyTaken {}
