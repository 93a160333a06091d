//! Finding actors by name or key, and spawning one per key on demand.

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

use self::idle::Idleness;
use super::definition::Handle;
use super::errand::{self, Owned};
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
    seats: Seats<H, K>,
    idle_timeout: Mutex<Option<Duration>>,
}

type Seats<H, K> = DashMap<K, Arc<Seat<H>>>;

struct Seat<H> {
    /// Filled outside the table's lock, so that spawning may use the registry for other keys.
    handle: OnceLock<H>,
    lookups: AtomicU64,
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
    /// goes unused.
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
        let seat = self.table.seats.get(key)?.visit();
        seat.handle.get().filter(|handle| !handle.as_ref().is_closed()).cloned()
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
            let (seat, holder) = self.occupy(key, || handle.clone());
            let holder = holder.as_ref();
            if holder == handle.as_ref() {
                return Ok(());
            } else if !holder.is_closed() {
                return Err(KeyTaken(holder.core().label()));
            }
            vacate(&self.table.seats, key, &seat);
        }
    }

    /// The actor under `key`, made by `spawn` if there is none.
    ///
    /// However many callers race, `spawn` runs once. If the key's last actor is still stopping,
    /// this waits for it, so that two never overlap and the new one finds what the old one saved.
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
            let (seat, holder) = self.occupy(key, || spawn.take().expect("it spawns once")());
            if spawn.is_none() || !holder.as_ref().is_closed() {
                return holder;
            }
            if let Exit::Deadlock(_) = Stopped::new(holder.as_ref().core().clone()).await {
                // The stopping actor asks for itself, and its calls will tell it that it is
                // stopping.
                return holder;
            }
            vacate(&self.table.seats, key, &seat);
        }
    }

    /// Frees `key` and gives its actor, which lives on for as long as it has other handles.
    pub fn remove<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<H>
    where
        K: Borrow<Q>,
    {
        self.table
            .seats
            .remove_if(key, |_, seat| seat.handle.get().is_some())?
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
            .seats
            .iter()
            .filter_map(|entry| Some((entry.key().clone(), entry.handle.get()?.as_ref().info())))
            .collect();
        actors.sort_unstable_by_key(|(_, info)| info.id());
        actors
    }

    /// How many keys have an actor that has not ended, or are getting one. The cost does not grow
    /// with their number, so it can be checked before each spawn.
    pub fn len(&self) -> usize {
        self.table.seats.len()
    }

    /// Whether [`len`](Self::len) is 0.
    pub fn is_empty(&self) -> bool {
        self.table.seats.is_empty()
    }

    /// The seat of `key` and its holder, who is made by `fill` if the seat is empty.
    fn occupy<Q>(&self, key: &Q, fill: impl FnOnce() -> H) -> (Arc<Seat<H>>, H)
    where
        Q: ToOwned<Owned = K> + Eq + Hash + ?Sized,
        K: Borrow<Q>,
    {
        let sweep = Sweep(&self.table.seats, key);
        let known = self.table.seats.get(key).map(|seat| seat.visit());
        let seat = known.unwrap_or_else(|| {
            self.table.seats.entry(key.to_owned()).or_insert_with(Seat::new).visit()
        });
        let mut filled = false;
        let holder = seat
            .handle
            .get_or_init(|| {
                filled = true;
                fill()
            })
            .clone();
        mem::forget(sweep);
        if filled {
            self.look_after(key.to_owned(), &seat, &holder);
        }
        (seat, holder)
    }

    /// Frees the key when its actor ends, and ends an actor that is idle.
    fn look_after(&self, key: K, seat: &Arc<Seat<H>>, holder: &H) {
        let core = holder.as_ref().core();
        let (table, weak_seat) = (Arc::downgrade(&self.table), Arc::downgrade(seat));
        let free = {
            let (key, table, seat) = (key.clone(), table.clone(), weak_seat.clone());
            move || {
                table
                    .upgrade()
                    .zip(seat.upgrade())
                    .map_or((), |(table, seat)| vacate(&table.seats, &key, &seat))
            }
        };
        let _ = seat.exit_guard.set(core.on_exit(Until::WorkerEnds, free));

        let Some(timeout) = *self.table.idle_timeout.lock() else { return };
        let watched = core.clone();
        errand::spawn(core, Owned::Never, |_| async move {
            let mut idleness = Idleness::default();
            while let Some(table) = table.upgrade() {
                // Holding the entry keeps look-ups out, so none gets a handle that is about to
                // close.
                let entry = table.seats.get_mut(&key);
                let Some(seat) = entry.filter(|seat| Arc::as_ptr(seat) == weak_seat.as_ptr())
                else {
                    return;
                };
                if let Some(how) = idleness.look(&watched, seat.lookups.load(Ordering::Relaxed)) {
                    watched.terminate(Terminate::Drain);
                    // Failing its jobs may drop their inputs, which may use the table.
                    drop(seat);
                    return watched.terminate(how);
                }
                drop(seat);
                drop(table);
                tokio::time::sleep(idle::pause(timeout)).await;
            }
        });
    }
}

fn vacate<H, K, Q>(seats: &Seats<H, K>, key: &Q, seat: &Arc<Seat<H>>)
where
    K: Borrow<Q> + Eq + Hash,
    Q: Eq + Hash + ?Sized,
{
    seats.remove_if(key, |_, present| Arc::ptr_eq(present, seat));
}

/// Dropped if spawning panics. It removes the empty seat, unless another caller is about to fill
/// it.
struct Sweep<'a, H, K: Borrow<Q> + Eq + Hash, Q: Eq + Hash + ?Sized>(&'a Seats<H, K>, &'a Q);

impl<H, K: Borrow<Q> + Eq + Hash, Q: Eq + Hash + ?Sized> Drop for Sweep<'_, H, K, Q> {
    fn drop(&mut self) {
        self.0.remove_if(self.1, |_, seat| {
            Arc::strong_count(seat) == 1 && seat.handle.get().is_none()
        });
    }
}

impl<H> Seat<H> {
    fn new() -> Arc<Self> {
        Arc::new(Self {
            handle: OnceLock::new(),
            lookups: AtomicU64::new(0),
            exit_guard: OnceLock::new(),
        })
    }

    /// Called under the table's lock.
    fn visit(self: &Arc<Self>) -> Arc<Self> {
        self.lookups.fetch_add(1, Ordering::Relaxed);
        self.clone()
    }
}

impl<H, K: Eq + Hash> Default for Table<H, K> {
    fn default() -> Self {
        Self { seats: Seats::new(), idle_timeout: Mutex::new(None) }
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
            .field("len", &self.table.seats.len())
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
