//! Several workers of one kind that share the load.
//!
//! Picking, replacing and resizing are here. [`rebalance`] keeps a key's jobs in order when the key
//! moves to another member, for which it waits until the old member's [`picks`] are spent.

mod picks;
mod rebalance;

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

use parking_lot::RwLock;
use tokio::runtime;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::coop::unconstrained;

use self::picks::Picks;
use self::rebalance::{FlushMarker, RebalanceBarrier};
use super::traits::Handle;
use crate::worker::{Core, with_current};

/// Several workers of one kind. Pick a member, then use it as any handle.
///
/// A member that has stopped is replaced when it is next picked. To keep its queued jobs across a
/// panic, spawn it with [`OnPanic::Restart`](crate::OnPanic::Restart) or under a supervisor. The
/// members drain when the last clone of the pool is dropped. In a
/// [hive's shutdown](crate::Hive::shutdown), only a pick by a job that is still in flight replaces
/// a member.
///
/// ```
/// use workhive::{Pool, Worker};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let pool = Pool::new(4, || Worker::spawn(Vec::new()));
/// pool.by_key("alice").call("logged in", Vec::push).await?;
/// assert_eq!(pool.by_key("alice").call((), |events, ()| events.len()).await?, 1);
/// # Ok(()) }
/// ```
pub struct Pool<H>(Arc<Shared<H>>);

struct Shared<H> {
    members: RwLock<Vec<PoolMember<H>>>,
    spawn: Box<dyn Fn() -> H + Send + Sync>,
    /// Entered to spawn a member, since a pick may come from a thread outside the runtime.
    runtime: runtime::Handle,
    /// The round-robin counter, which also breaks the ties of `least_loaded`.
    rotation: AtomicUsize,
    /// `by_key` has been used, so moving keys needs a barrier.
    keyed: AtomicBool,
    /// Held until a resize's markers are reached, so that no two members wait for each other.
    resizing: Arc<Mutex<()>>,
}

/// One pick from a [`Pool`]. It derefs to the member's handle.
///
/// Keep it only for the call that it was picked for: a resize of a pool that is used by key waits
/// for earlier picks to be dropped, except those whose awaited call only waits for a
/// [deferred](crate::Call::deferred) reply.
pub struct PoolMember<H>(Arc<Member<H>>);

struct Member<H> {
    handle: H,
    picks: Arc<Picks>,
    /// The barriers that this member waits for. A member that takes over its keys must wait for
    /// them too, in case this member ends first.
    barriers: parking_lot::Mutex<Vec<Arc<RebalanceBarrier>>>,
}

impl<H: Handle> Pool<H> {
    /// Makes a pool of `size` members. `spawn` starts one, on a task or a thread.
    ///
    /// `spawn` must be quick and must not use the pool: while it replaces a member, all picks wait.
    ///
    /// # Panics
    ///
    /// If `size` is 0, or if the members need a tokio runtime and this is outside one.
    #[track_caller]
    pub fn new(size: usize, spawn: impl Fn() -> H + Send + Sync + 'static) -> Self {
        assert_has_members(size);
        let members: Vec<_> = (0..size).map(|_| PoolMember::new(spawn())).collect();
        Self(Arc::new(Shared {
            runtime: members[0].0.core().hive.runtime.clone(),
            members: RwLock::new(members),
            spawn: Box::new(spawn),
            rotation: AtomicUsize::new(0),
            keyed: AtomicBool::new(false),
            resizing: Arc::default(),
        }))
    }

    /// Each member in turn.
    pub fn round_robin(&self) -> PoolMember<H> {
        let rotation = self.0.rotation.fetch_add(1, Ordering::Relaxed);
        self.pick(|members| rotation % members.len())
    }

    /// The member with the fewest jobs queued or running. Among equals, each in turn. A member that
    /// is restarting, as in a supervisor's backoff, is picked only if all are.
    pub fn least_loaded(&self) -> PoolMember<H> {
        let rotation = self.0.rotation.fetch_add(1, Ordering::Relaxed);
        self.pick(|members| {
            let load = |&index: &usize| {
                let member = &members[index].0;
                (member.is_down(), member.core().load())
            };
            let indices = (0..members.len())
                .map(|offset| (rotation % members.len() + offset) % members.len());
            indices.min_by_key(load).unwrap_or_default()
        })
    }

    /// The member that has `key`. One sender's jobs for one key run in the order sent, also across
    /// a resize and the replacement of a member.
    pub fn by_key<K: Hash + ?Sized>(&self, key: &K) -> PoolMember<H> {
        let mut hasher = DefaultHasher::new();
        key.hash(&mut hasher);
        let hash = hasher.finish();
        self.pick(|members| {
            // Set under the lock of `members`, which a resize holds when it reads the flag.
            if !self.0.keyed.load(Ordering::Relaxed) {
                self.0.keyed.store(true, Ordering::Relaxed);
            }
            index_of(hash, members.len())
        })
    }

    /// Calls `send` with each member and collects what it gives, such as the replies.
    pub fn broadcast<T>(&self, mut send: impl FnMut(&H) -> T) -> Vec<T> {
        (0..).map_while(|index| self.try_pick(|_| index)).map(|member| send(&member)).collect()
    }

    /// How many members there are.
    pub fn size(&self) -> usize {
        self.0.members.read().len()
    }

    /// Adds or removes members. Those removed finish their jobs and then stop.
    ///
    /// As few keys as possible move. A member that takes keys over runs nothing new until their old
    /// member has caught up, and this returns when it has. The next resize waits for that too. A
    /// job or hook must not wait for an earlier resize, which may be waiting for that very job. So
    /// if one is under way, this returns to it at once, and takes effect later.
    ///
    /// # Panics
    ///
    /// If `size` is 0.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it has done nothing, or the rest happens without it.
    pub async fn resize(&self, size: usize) {
        assert_has_members(size);
        // The first poll joins the mutex's queue, so that resizes keep their order.
        let mut lock = Box::pin(unconstrained(self.0.resizing.clone().lock_owned()));
        let polled = lock.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        let me = with_current(Arc::clone);
        let resize_guard = match polled {
            Poll::Ready(resize_guard) => resize_guard,
            Poll::Pending if me.is_none() => lock.await,
            Poll::Pending => {
                let pool = self.clone();
                self.0.runtime.spawn(async move { drop(pool.apply_resize(size, lock.await)) });
                return;
            }
        };
        let barrier = self.apply_resize(size, resize_guard);
        for marker in barrier.pending() {
            // A member cannot reach its marker while its own job waits here.
            if !me.as_ref().is_some_and(|me| marker.is_of(me)) {
                marker.reached().await;
            }
        }
    }

    fn apply_resize(
        &self,
        size: usize,
        resize_guard: OwnedMutexGuard<()>,
    ) -> Arc<RebalanceBarrier> {
        let added: Vec<_> = (self.size()..size).map(|_| self.spawn()).collect();
        let mut members = self.0.members.write();
        let (sources, first_target) = if added.is_empty() {
            (members.split_off(size), 0)
        } else {
            // Each handle that stays gets a new `Member`, to tell earlier picks from later ones.
            let staying = members.iter().map(|member| {
                let renewed = PoolMember::new(H::clone(member));
                renewed.0.barriers.lock().clone_from(&member.0.barriers.lock());
                renewed
            });
            let (after, count) = (staying.chain(added).collect(), members.len());
            (std::mem::replace(&mut *members, after), count)
        };
        self.rebalance(&sources, &members[first_target..], Arc::new(resize_guard))
    }

    /// Makes `targets` wait until `sources` have run their jobs. `guard` is kept until then. The
    /// caller must hold the write lock of `members`.
    fn rebalance(
        &self,
        sources: &[PoolMember<H>],
        targets: &[PoolMember<H>],
        guard: impl Clone + Send + 'static,
    ) -> Arc<RebalanceBarrier> {
        let mut markers = Vec::new();
        if sources.is_empty() || !self.0.keyed.load(Ordering::Relaxed) {
            return RebalanceBarrier::new(markers);
        }
        for PoolMember(source) in sources {
            markers.push(FlushMarker::of(source.core(), source.picks.clone(), guard.clone()));
            markers
                .extend(source.barriers.lock().iter().flat_map(|older| older.pending()).cloned());
        }
        let barrier = RebalanceBarrier::new(markers);
        for PoolMember(target) in targets {
            let mut barriers = target.barriers.lock();
            barriers.retain(|older| older.pending().next().is_some());
            barriers.push(barrier.clone());
            barrier.enqueue_on(target.core());
        }
        barrier
    }

    fn pick(&self, choose: impl Fn(&[PoolMember<H>]) -> usize) -> PoolMember<H> {
        self.try_pick(choose).expect("the choice is among the seats")
    }

    fn try_pick(&self, choose: impl Fn(&[PoolMember<H>]) -> usize) -> Option<PoolMember<H>> {
        let members = self.0.members.read();
        let member = members.get(choose(&members))?;
        if !member.0.is_to_be_replaced() {
            return Some(PoolMember::of(&member.0));
        }
        drop(members);

        let mut members = self.0.members.write();
        let index = choose(&members);
        if members.get(index)?.0.is_to_be_replaced() {
            let closed = std::mem::replace(&mut members[index], self.spawn());
            self.rebalance(&[closed], &members[index..=index], ());
        }
        Some(PoolMember::of(&members[index].0))
    }

    fn spawn(&self) -> PoolMember<H> {
        let _entered = self.0.runtime.enter();
        PoolMember::new((self.0.spawn)())
    }
}

/// Jump consistent hashing (Lamping and Veach): when the pool grows, keys move only to new members.
fn index_of(hash: u64, size: usize) -> usize {
    let mut random = fastrand::Rng::with_seed(hash);
    let mut index = 0;
    loop {
        let next = ((index + 1) as f64 / (1.0 - random.f64())) as usize;
        if next >= size {
            return index;
        }
        index = next;
    }
}

#[track_caller]
fn assert_has_members(size: usize) {
    assert!(size > 0, "a pool's size must be at least 1");
}

impl<H: Handle> PoolMember<H> {
    fn new(handle: H) -> Self {
        Self::of(&Arc::new(Member {
            handle,
            picks: Arc::default(),
            barriers: parking_lot::Mutex::default(),
        }))
    }
}

impl<H> PoolMember<H> {
    fn of(member: &Arc<Member<H>>) -> Self {
        member.picks.add();
        Self(member.clone())
    }
}

impl<H> Drop for PoolMember<H> {
    fn drop(&mut self) {
        self.0.picks.remove();
    }
}

impl<H: Handle> Member<H> {
    fn core(&self) -> &Arc<Core> {
        self.handle.as_ref().core()
    }

    /// Whether a job would wait for a restart, or be refused. A member that a pick would replace is
    /// not down.
    fn is_down(&self) -> bool {
        if self.core().is_closed() {
            !self.is_to_be_replaced()
        } else {
            self.core().is_between_states()
        }
    }

    fn is_to_be_replaced(&self) -> bool {
        self.core().is_closed() && self.core().hive.takes_replacements()
    }
}

impl<H> Deref for PoolMember<H> {
    type Target = H;

    fn deref(&self) -> &H {
        &self.0.handle
    }
}

impl<H: Handle> fmt::Debug for PoolMember<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PoolMember({})", self.0.core().label())
    }
}

impl<H> Clone for Pool<H> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<H: Handle> fmt::Debug for Pool<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pool").field(&*self.0.members.read()).finish()
    }
}
