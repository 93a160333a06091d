//! What the workers of one runtime share. `W` is always `Core`; `worker::table` has the operations
//! that need to know that.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use slab::Slab;
use tokio::runtime::Handle;
use tokio::sync::Notify;

use crate::error::{Error, ErrorKind};
use crate::reply::DeadLetterGuard;
use crate::spin_lock::SpinLock;
use crate::worker::observe::{Event, EventBus, log_dead_letter};

pub(crate) struct HiveInner<W> {
    pub(crate) runtime: Handle,
    pub(in crate::worker) table: SpinLock<WorkerTable<W>>,
    pub(in crate::worker) shutdown_began: Arc<Notify>,
    pub(crate) events: EventBus,
    pub(in crate::worker) main: Mutex<Weak<W>>,
    /// What higher layers keep per hive, one of each type.
    extensions: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
}

// No user code runs halfway through a change, so a panic cannot leave the hive half changed.
impl<W> RefUnwindSafe for HiveInner<W> {}

pub(crate) struct WorkerTable<W> {
    pub(crate) workers: Slab<Arc<W>>,
    /// Goes up whenever a worker, other than a latecomer, is registered or deregistered.
    pub(crate) version: u64,
    /// How many shutdowns are under way.
    pub(crate) shutdowns: usize,
    /// A shutdown has finished waiting for the jobs in flight, and is stopping workers.
    pub(crate) stopping: bool,
    /// The failures of workers since the oldest shutdown that is under way began.
    pub(crate) failures: Vec<Error>,
    /// The runtime has shut down.
    pub(crate) gone: bool,
}

impl<W: Send + Sync + 'static> HiveInner<W> {
    pub(in crate::worker) fn new(runtime: Handle) -> Self {
        let workers = Slab::new();
        let table = WorkerTable {
            workers,
            version: 0,
            shutdowns: 0,
            stopping: false,
            failures: Vec::new(),
            gone: false,
        };
        Self {
            runtime,
            table: SpinLock::new(table),
            shutdown_began: Arc::default(),
            events: EventBus::default(),
            main: Mutex::default(),
            extensions: Mutex::default(),
        }
    }

    pub(in crate::worker) fn extension<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut extensions = self.extensions.lock();
        let any = extensions.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        any.clone().downcast().expect("an extension is kept under its own type")
    }

    pub(crate) fn is_shutting_down(&self) -> bool {
        self.table.lock().shutdowns > 0
    }

    /// Keeps a worker's failure for the report of any shutdown that is under way.
    pub(in crate::worker) fn note_failure(&self, error: Option<&Error>) {
        let Some(error) = error else { return };
        let mut table = self.table.lock();
        if table.shutdowns > 0 {
            table.failures.push(error.clone());
        }
    }

    /// Resolves if a shutdown is under way at this call, or begins after it.
    pub(crate) fn shutting_down(&self) -> impl Future<Output = ()> + Send + use<W> {
        let began = self.shutdown_began.clone().notified_owned();
        let under_way = self.is_shutting_down();
        async move {
            if !under_way {
                began.await;
            }
        }
    }

    /// Wraps `error` so that it becomes a dead letter unless someone reads it.
    pub(crate) fn failure(self: &Arc<Self>, error: Error) -> DeadLetterGuard {
        if error.kind() == ErrorKind::Cancelled {
            // The caller that cancelled the job needs no report.
            return DeadLetterGuard::silent(error);
        }
        let hive = self.clone();
        DeadLetterGuard::new(error, move |error| {
            log_dead_letter(&error);
            hive.events.emit_failure(Event::DeadLetter { error });
        })
    }
}

impl<W> WorkerTable<W> {
    pub(crate) fn list(&self) -> Vec<Arc<W>> {
        self.workers.iter().map(|(_, worker)| worker.clone()).collect()
    }
}
