//! The hive's list of workers, and finding the hive of a runtime.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::HashMap;
use std::future::{pending, poll_fn};
use std::io;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, LazyLock, Weak};

use dashmap::{DashMap, Entry};
use parking_lot::Mutex;
use slab::Slab;
use tokio::runtime::{self, Handle};
use tokio::sync::Notify;

use super::events::{Event, Subscribers};
use super::info::WorkerInfo;
use crate::brief_lock::BriefLock;
use crate::mailbox::Phase;
use crate::worker::core::{Core, Profile};
use crate::worker::current::in_worker;
use crate::worker::exit::Exit;
use crate::worker::lease::Until;
use crate::worker::status::Stage;

static HIVES: LazyLock<DashMap<runtime::Id, Arc<Members>>> = LazyLock::new(DashMap::new);

/// An empty roll keeps room for this many workers.
const KEPT_ROLL: usize = 1024;

/// What the handles to a hive share.
pub(crate) struct Members {
    pub(crate) runtime: Handle,
    roll: BriefLock<Roll>,
    shutdown_began: Arc<Notify>,
    pub(super) subscribers: Subscribers,
    pub(crate) main: Mutex<Weak<Core>>,
    /// What higher layers keep per hive, one of each type.
    extensions: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
}

// None of the users' code runs halfway through a change.
impl RefUnwindSafe for Members {}

#[derive(Default)]
struct Roll {
    workers: Slab<Arc<Core>>,
    /// Counts arrivals and departures.
    version: u64,
    shutdowns: usize,
    /// A shutdown is past the work in flight, and is stopping workers.
    stopping: bool,
    /// The runtime has shut down.
    gone: bool,
}

impl Members {
    pub(crate) fn current() -> Option<Arc<Self>> {
        thread_local! {
            /// Spares each spawn the look-up in the map.
            static LAST: RefCell<Weak<Members>> = const { RefCell::new(Weak::new()) };
        }
        let runtime = Handle::try_current().ok()?;
        let last = LAST.try_with(|last| last.borrow().upgrade()).ok().flatten();
        last.filter(|hive| hive.runtime.id() == runtime.id()).or_else(|| {
            let hive = Self::of(runtime);
            let _ = LAST.try_with(|last| last.replace(Arc::downgrade(&hive)));
            Some(hive)
        })
    }

    /// Outside a runtime, the hive of one that the process shares, started on first use.
    pub(crate) fn current_or_shared() -> io::Result<Arc<Self>> {
        static SHARED: Mutex<Option<Handle>> = Mutex::new(None);
        if let Some(hive) = Self::current() {
            return Ok(hive);
        }
        let mut shared = SHARED.lock();
        let runtime = match &*shared {
            Some(runtime) => runtime,
            None => shared.insert(start_shared_runtime()?),
        };
        Ok(Self::of(runtime.clone()))
    }

    fn of(runtime: Handle) -> Arc<Self> {
        if let Some(hive) = HIVES.get(&runtime.id()) {
            return hive.clone();
        }
        let hive = match HIVES.entry(runtime.id()) {
            Entry::Occupied(known) => return known.get().clone(),
            Entry::Vacant(place) => place.insert(Arc::new(Self::new(runtime))).clone(),
        };
        // Tokio has no shutdown hook, but it drops its tasks. One that is already shut down does so
        // right here, which is why the map must not be locked.
        let sentinel = Sentinel(hive.clone());
        hive.runtime.spawn(async move {
            let _sentinel = sentinel;
            pending::<()>().await;
        });
        hive
    }

    fn new(runtime: Handle) -> Self {
        Self {
            runtime,
            roll: BriefLock::default(),
            shutdown_began: Arc::default(),
            subscribers: Subscribers::default(),
            main: Mutex::default(),
            extensions: Mutex::default(),
        }
    }

    pub(super) fn extension<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut extensions = self.extensions.lock();
        let any = extensions.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        any.clone().downcast().expect("an extension is kept under its own type")
    }

    pub(in crate::worker) fn enrol(self: Arc<Self>, profile: Profile) -> Arc<Core> {
        let mut roll = self.roll.lock();
        let core = Arc::new(Core::new(profile, self.clone(), roll.workers.vacant_key()));
        roll.workers.insert(core.clone());
        roll.version += 1;
        if roll.gone {
            orphan(&core);
        } else if roll.shutdowns > 0 && !core.stops_last {
            core.mailbox.close(Phase::Inward);
        }
        core
    }

    /// The last thing that a worker does.
    pub(in crate::worker) fn bury(&self, core: &Core) {
        core.end_leases(Until::WorkerEnds);
        core.meter.ended();
        self.emit(|| {
            let exit = core.status.lock().exit.clone().unwrap_or(Exit::RuntimeShutDown);
            Event::Stopped { worker: WorkerInfo::ended(core), exit }
        });
        let mut roll = self.roll.lock();
        roll.workers.remove(core.hive_key);
        roll.version += 1;
        if roll.workers.is_empty() && roll.workers.capacity() > KEPT_ROLL {
            roll.workers = Slab::new();
        }
        drop(roll);
        core.announce(|status| status.stage = Stage::Ended);
        core.mailbox.close(Phase::Ended);
    }

    /// Oldest first.
    pub(in crate::worker) fn list(&self) -> Vec<Arc<Core>> {
        let mut workers = self.roll.lock().list();
        workers.sort_unstable_by_key(|core| core.id);
        workers
    }

    /// Until `end_shutdown`, every worker, even a new one, takes jobs only from other workers,
    /// unless it stops last.
    pub(super) fn begin_shutdown(&self) {
        self.roll.lock().shutdowns += 1;
        for core in self.list().iter().filter(|core| !core.stops_last) {
            core.mailbox.close(Phase::Inward);
        }
        self.shutdown_began.notify_waiters();
    }

    pub(super) fn begin_stopping(&self) {
        self.roll.lock().stopping = true;
    }

    /// Whether the caller may spawn a worker in place of one that has stopped. In a shutdown that
    /// is only for work in flight, or the hive could be stopping replacements until its deadline.
    pub(crate) fn takes_replacements(&self) -> bool {
        let roll = self.roll.lock();
        roll.shutdowns == 0 || (!roll.stopping && in_worker())
    }

    pub(crate) fn is_shutting_down(&self) -> bool {
        self.roll.lock().shutdowns > 0
    }

    /// Resolves if a shutdown is under way at this call, or begins after it.
    pub(crate) fn shutting_down(&self) -> impl Future<Output = ()> + Send + use<> {
        let began = self.shutdown_began.clone().notified_owned();
        let under_way = self.is_shutting_down();
        async move {
            if !under_way {
                began.await;
            }
        }
    }

    /// Fails if a worker is left, unless that one `may_stay`.
    pub(super) fn end_shutdown(&self, may_stay: impl Fn(&Core) -> bool) -> bool {
        let mut roll = self.roll.lock();
        let done = roll.workers.iter().all(|(_, core)| may_stay(core));
        roll.shutdowns -= usize::from(done);
        roll.stopping &= roll.shutdowns > 0;
        done
    }

    /// Returns after a moment at which no worker that `counts` had anything to do.
    ///
    /// Workers are looked at one by one, so a job can slip from one not yet seen to one already
    /// passed. But a worker found idle twice, with no job sent to it in between, was idle all
    /// along.
    pub(super) async fn quiet_among(&self, counts: fn(&Core) -> bool) {
        let mut before = None;
        loop {
            let (version, workers) = {
                let roll = self.roll.lock();
                (roll.version, roll.list())
            };
            let mut sent = 0;
            for core in workers.iter().filter(|core| counts(core)) {
                sent += poll_fn(|cx| core.mailbox.poll_idle(cx.waker())).await;
            }
            if before.replace((version, sent)) == Some((version, sent)) {
                return;
            }
            tokio::task::yield_now().await;
        }
    }
}

impl Roll {
    fn list(&self) -> Vec<Arc<Core>> {
        self.workers.iter().map(|(_, core)| core.clone()).collect()
    }
}

/// Ends a worker whose runtime is gone. Tokio would drop a task anyway, but not a thread.
fn orphan(core: &Core) {
    core.kill(Exit::RuntimeShutDown);
    if let Some(clock) = &core.thread {
        clock.retire();
    }
}

struct Sentinel(Arc<Members>);

impl Drop for Sentinel {
    fn drop(&mut self) {
        let hive = &self.0;
        HIVES.remove(&hive.runtime.id());
        let mut roll = hive.roll.lock();
        roll.gone = true;
        let workers = roll.list();
        drop(roll);
        workers.iter().for_each(|core| orphan(core));
    }
}

fn start_shared_runtime() -> io::Result<Handle> {
    let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name("workhive".to_owned())
        .spawn(move || runtime.block_on(pending::<()>()))?;
    Ok(handle)
}
