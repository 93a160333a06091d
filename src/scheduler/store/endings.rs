//! Telling this process's hooks and metrics of the failures and rescues that it has committed.

use std::sync::{Arc, OnceLock};

use crate::scheduler::model::{AttemptOutcome, Record};

/// The failures and rescues of one operation.
#[derive(Debug, Default)]
pub(crate) struct Endings {
    /// The work that has become `Failed`.
    pub(crate) failed: Vec<Arc<Record>>,
    /// For each attempt that was taken from a node without a lease, the kind of its work.
    pub(crate) rescued: Vec<String>,
}

impl Endings {
    pub(super) fn add(&mut self, record: &Record) {
        if record.events.failed {
            // A failure may wait a while for its hooks, which do not need these large values.
            let record = Record { progress: None, checkpoint: None, ..record.clone() };
            self.failed.push(Arc::new(record));
        }
        let outcome = record.events.attempt.as_ref().and_then(|attempt| attempt.outcome);
        if outcome == Some(AttemptOutcome::Lost) {
            self.rescued.push(record.kind.clone());
        }
    }
}

type Listen = dyn Fn(&Endings) + Send + Sync;

#[derive(Default)]
pub(crate) struct EndingsListener(OnceLock<Box<Listen>>);

impl EndingsListener {
    /// `listen` must not block, since it may be called on the thread that writes to the store.
    pub(crate) fn connect(&self, listen: impl Fn(&Endings) + Send + Sync + 'static) {
        self.0.get_or_init(|| Box::new(listen));
    }

    /// A store calls this once for each operation that it knows to be committed.
    pub(super) fn committed(&self, endings: &Endings) {
        if !(endings.failed.is_empty() && endings.rescued.is_empty())
            && let Some(listen) = self.0.get()
        {
            listen(endings);
        }
    }
}
