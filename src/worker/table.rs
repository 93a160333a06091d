//! The hive's table of workers, and finding the hive of a runtime.

use std::cell::RefCell;
use std::future::pending;
use std::io;
use std::sync::{Arc, LazyLock, Weak};

use dashmap::{DashMap, Entry};
use parking_lot::Mutex;
use slab::Slab;
use tokio::runtime::{self, Handle};

use super::core::{Core, CoreConfig, HiveInner, Stage, Until};
use super::current::in_worker;
use super::exit::Exit;
use super::mailbox::Phase;
use super::observe::{Event, WorkerInfo, WorkerState};

static HIVES: LazyLock<DashMap<runtime::Id, Arc<HiveInner<Core>>>> = LazyLock::new(DashMap::new);

/// An empty table keeps room for this many workers.
const KEPT_SLOTS: usize = 1024;

impl HiveInner<Core> {
    pub(crate) fn current() -> Option<Arc<Self>> {
        thread_local! {
            /// Spares each spawn the look-up in the map.
            static LAST: RefCell<Weak<HiveInner<Core>>> = const { RefCell::new(Weak::new()) };
        }
        let runtime = Handle::try_current().ok()?;
        let last = LAST.try_with(|last| last.borrow().upgrade()).ok().flatten();
        last.filter(|hive| hive.runtime.id() == runtime.id()).or_else(|| {
            let hive = Self::of(runtime);
            let _ = LAST.try_with(|last| last.replace(Arc::downgrade(&hive)));
            Some(hive)
        })
    }

    /// The current runtime's hive. Outside a runtime, the hive of a process-wide runtime that is
    /// started on first use.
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
        // Tokio has no shutdown hook, but a runtime that shuts down drops its tasks. A runtime that
        // has already shut down drops this task inside `spawn`, so the map must not be locked here.
        let guard = RuntimeShutdownGuard(hive.clone());
        hive.runtime.spawn(async move {
            let _guard = guard;
            pending::<()>().await;
        });
        hive
    }

    pub(super) fn register(self: Arc<Self>, mut config: CoreConfig, capacity: usize) -> Arc<Core> {
        let mut table = self.table.lock();
        config.is_latecomer = table.shutdowns > 0 && !config.stops_last && !in_worker();
        let core = Arc::new(Core::new(config, capacity, self.clone(), table.workers.vacant_key()));
        table.workers.insert(core.clone());
        table.version += u64::from(!core.config.is_latecomer);
        if table.gone {
            kill_orphan(&core);
        } else if core.config.is_latecomer {
            core.mailbox.advance_phase(Phase::Draining);
        } else if table.shutdowns > 0 && !core.config.stops_last {
            core.mailbox.advance_phase(Phase::WorkersOnly);
        }
        core
    }

    /// Runs a worker's exit callbacks, removes it from the table and announces its end. This is the
    /// last thing that a worker does.
    pub(super) fn deregister(&self, core: &Core) {
        core.run_exit_callbacks(Until::WorkerEnds);
        core.config.metrics.ended();
        let failure = core.status.lock().exit.as_ref().and_then(Exit::error).cloned();
        self.note_failure(failure.as_ref());
        self.events.emit(|| {
            let exit = core.status.lock().exit.clone().unwrap_or(Exit::RuntimeShutDown);
            Event::Stopped {
                worker: WorkerInfo { state: WorkerState::Stopped, ..core.info() },
                exit,
            }
        });
        let mut table = self.table.lock();
        table.workers.remove(core.hive_key);
        table.version += u64::from(!core.config.is_latecomer);
        if table.workers.is_empty() && table.workers.capacity() > KEPT_SLOTS {
            table.workers = Slab::new();
        }
        drop(table);
        core.announce(|status| status.stage = Stage::Ended);
        core.mailbox.advance_phase(Phase::Ended);
    }

    /// The hive's workers, oldest first.
    pub(super) fn list(&self) -> Vec<Arc<Core>> {
        let mut workers = self.table.lock().list();
        workers.sort_unstable_by_key(|core| core.id);
        workers
    }

    /// Whether the caller may spawn a replacement for a worker that has stopped. In a shutdown only
    /// a job in flight may, or the hive could be stopping replacements until its deadline.
    pub(crate) fn takes_replacements(&self) -> bool {
        let table = self.table.lock();
        table.shutdowns == 0 || (!table.stopping && in_worker())
    }
}

/// Kills a worker whose runtime has shut down. Tokio would drop a task anyway, but not a thread.
fn kill_orphan(core: &Core) {
    core.kill(Exit::RuntimeShutDown);
    if let Some(clock) = &core.config.thread {
        clock.disable();
    }
}

struct RuntimeShutdownGuard(Arc<HiveInner<Core>>);

impl Drop for RuntimeShutdownGuard {
    fn drop(&mut self) {
        let hive = &self.0;
        HIVES.remove(&hive.runtime.id());
        let mut table = hive.table.lock();
        table.gone = true;
        let workers = table.list();
        drop(table);
        workers.iter().for_each(|core| kill_orphan(core));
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
