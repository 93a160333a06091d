//! Looking at every worker of a hive for the console, without holding any of them up.

use std::collections::BTreeMap;

use super::handle::Hive;
use crate::error::WorkerId;
use crate::worker::core::Core;
use crate::worker::mailbox::JobSeq;
use crate::worker::observe::{IncidentKind, Incidents, WorkerInfo};

/// How many places of the hive's table are read under its lock, which spawns need too.
const CHUNK: usize = 256;

/// A worker at one moment.
pub(crate) struct Sample {
    pub(crate) info: WorkerInfo,
    /// Its place in the hive's table. A later worker can get the same place.
    pub(crate) slot: usize,
    pub(crate) supervisor: Option<WorkerId>,
    pub(crate) is_supervisor: bool,
    /// The job or hook that is running.
    running: Option<JobSeq>,
    /// The name of the running job, if that is async.
    pub(crate) job: Option<&'static str>,
    /// How many concurrent jobs are under way.
    pub(crate) concurrent: usize,
}

impl Sample {
    /// Whether a job or hook is under way, even if it is waiting.
    pub(crate) fn is_busy(&self) -> bool {
        self.running.is_some() || self.concurrent > 0
    }

    /// Whether the worker is still at what it was doing in the `earlier` sample.
    pub(crate) fn is_still_at(&self, earlier: &Self) -> bool {
        match self.running {
            _ if !earlier.is_busy() || self.info.jobs_done() != earlier.info.jobs_done() => false,
            // A concurrent job counts as running only while it is polled.
            _ if self.concurrent > 0 && earlier.concurrent > 0 => true,
            running => running == earlier.running,
        }
    }

    fn of(core: &Core) -> Self {
        let running = core.mailbox.running();
        Self {
            slot: core.hive_key,
            supervisor: core.config.supervisor,
            is_supervisor: core.config.supervises,
            running: (running != JobSeq::NONE).then_some(running),
            job: core.running_job.get(),
            concurrent: core.mailbox.under_way(),
            info: core.info(),
        }
    }
}

impl Hive {
    /// Gives `each` a sample of every worker, in the order of their slots.
    pub(crate) fn sample(&self, mut each: impl FnMut(Sample)) {
        let (slots, mut chunk) =
            (self.0.table.lock().workers.capacity(), Vec::with_capacity(CHUNK));
        for first in (0..slots).step_by(CHUNK) {
            let table = self.0.table.lock();
            chunk
                .extend((first..first + CHUNK).filter_map(|slot| table.workers.get(slot)).cloned());
            drop(table);
            chunk.drain(..).for_each(|core| each(Sample::of(&core)));
        }
    }

    /// The latest failures. The hive keeps them from the first call on.
    pub(crate) fn incidents(&self) -> BTreeMap<IncidentKind, Incidents> {
        self.0.events.incidents.read()
    }
}
