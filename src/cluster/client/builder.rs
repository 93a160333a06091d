//! A cluster's settings, and joining with them.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tracing::Span;

use super::handle::Cluster;
use crate::cluster::model::error::ClusterError;
use crate::cluster::model::settings::Settings;
use crate::cluster::runner;
use crate::cluster::transport::Connector;
use crate::scheduler::Scheduler;

/// The settings for a [`Cluster`]. How soon a dead process is replaced is the scheduler's
/// [`lease`](crate::scheduler::SchedulerBuilder::lease).
#[derive(Clone)]
#[must_use = "a builder does nothing until it builds a cluster"]
pub struct ClusterBuilder {
    settings: Settings,
    connector: Option<Arc<dyn Connector>>,
}

impl ClusterBuilder {
    pub(super) fn new() -> Self {
        Self { settings: Settings::default(), connector: None }
    }

    /// Reaches the other processes through NATS, given as a URL or as [`Nats`](crate::cluster::Nats)
    /// settings. Without this, the cluster is this process alone.
    #[cfg(feature = "nats")]
    pub fn nats(mut self, nats: impl Into<crate::cluster::Nats>) -> Self {
        self.connector = Some(Arc::new(nats.into()));
        self
    }

    /// Joins the nodes that are built from clones of the result, unless they have NATS for that.
    #[cfg(feature = "testing")]
    pub(crate) fn or_in_memory(mut self) -> Self {
        use crate::cluster::transport::memory::MemoryNetwork;

        self.connector.get_or_insert_with(|| Arc::new(MemoryNetwork::default()));
        self
    }

    /// Into how many shards the keys of each kind are divided. The first process to join a store
    /// sets this for good, to 256 by default. Later ones take the stored number, or fail if they ask
    /// for another. Choose at least ten times the number of processes that there will ever be.
    ///
    /// # Panics
    ///
    /// Unless `shards` is from 1 to 16,384.
    #[track_caller]
    pub fn shards(mut self, shards: u32) -> Self {
        let most = Settings::MAX_SHARDS;
        assert!(
            (1..=most).contains(&shards),
            "a cluster has from 1 to {most} shards, not {shards}"
        );
        self.settings.shards = Some(shards);
        self
    }

    /// The deadline of a call that has no [`timeout`](crate::cluster::EntityCall::timeout) of its
    /// own. The default is 30 seconds.
    ///
    /// # Panics
    ///
    /// If `timeout` is zero.
    #[track_caller]
    pub fn call_timeout(mut self, timeout: Duration) -> Self {
        assert!(!timeout.is_zero(), "with a time-out of zero, no call could begin");
        self.settings.call_timeout = timeout;
        self
    }

    /// Stops an entity that has had no call for `timeout`, or up to an eighth longer. The default is
    /// two minutes. An entity's own timers do not count as calls.
    ///
    /// # Panics
    ///
    /// If `timeout` is zero.
    #[track_caller]
    pub fn idle_timeout(mut self, timeout: Duration) -> Self {
        assert!(!timeout.is_zero(), "a cluster's idle time-out must be longer than zero");
        self.settings.idle_timeout = timeout;
        self
    }

    /// How many entities may be alive in this process. At the limit, those that were used longest
    /// ago are stopped. If all are busy, a call to a further entity waits. The default is 100,000.
    ///
    /// # Panics
    ///
    /// If `entities` is 0.
    #[track_caller]
    pub fn max_entities(mut self, entities: usize) -> Self {
        assert!(
            entities > 0,
            "with a limit of 0 no entity could start; to host none, register none"
        );
        self.settings.max_entities = entities;
        self
    }

    /// The most bytes that this process encodes for one input or output. The default is 1 MiB. It
    /// does not depend on the `max_payload` of NATS.
    ///
    /// # Panics
    ///
    /// If `bytes` is over 16 MiB.
    #[track_caller]
    pub fn max_message(mut self, bytes: usize) -> Self {
        assert!(
            bytes <= Settings::MAX_MESSAGE,
            "a message can have up to 16 MiB, not {bytes} bytes"
        );
        self.settings.max_message = bytes;
        self
    }

    /// The most bytes of JSON that a [durable](crate::cluster::Durable) entity's state may have. A job
    /// that makes it larger fails. The default is 1 MiB.
    pub fn max_state(mut self, bytes: usize) -> Self {
        self.settings.max_state = bytes;
        self
    }

    /// Carries the context of a tracing system, such as OpenTelemetry, across processes.
    ///
    /// `inject` gives the text to send for the caller's span, such as a W3C `traceparent`. On the
    /// owner, `extract` gets that text and the job's span, which has not been entered yet. Without
    /// this, the text is an id that the cluster makes up.
    pub fn trace_context(
        mut self,
        inject: impl Fn(&Span) -> Option<String> + Send + Sync + 'static,
        extract: impl Fn(&Span, &str) + Send + Sync + 'static,
    ) -> Self {
        self.settings.propagation = Some((Arc::new(inject), Arc::new(extract)));
        self
    }

    /// Joins the cluster on the scheduler's store, and makes its tables if there are none. The
    /// result can call entities at once. The scheduler need not be started.
    ///
    /// If every other process has died, this waits for their leases to end. A process without NATS
    /// on a SQLite file never has to.
    ///
    /// # Errors
    ///
    /// If NATS or the store cannot be used, or this process's shards, subject prefix or NATS servers
    /// are not those of the cluster. The error names the cause.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub async fn build(self, scheduler: &Scheduler) -> Result<Cluster, ClusterError> {
        Cluster::joined(runner::open(scheduler, self.settings, self.connector.as_deref()).await?)
            .await
    }
}

impl fmt::Debug for ClusterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClusterBuilder")
            .field("transport", &self.connector.as_ref().map(|connector| connector.name()))
            .field("shards", &self.settings.shards)
            .finish_non_exhaustive()
    }
}
