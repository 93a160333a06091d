//! The `Cluster` handle: registering, starting, addressing entities and shutting down.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::builder::ClusterBuilder;
use super::entity::{Entity, EntityRef, RemoteJobs};
use crate::cluster::host::Registered;
use crate::cluster::model::error::ClusterError;
use crate::cluster::runner::Node;

/// The grace of a cluster whose last handle is dropped.
const DROP_GRACE: Duration = Duration::from_secs(30);

/// This process's part of a cluster. Clones are the same.
///
/// [Build](ClusterBuilder::build) it, [`register`](Self::register) the entities that this process is
/// to host, and [`start`](Self::start). A process that only calls does neither. When the last clone
/// and the last reference to an entity are dropped, it leaves in the background; call
/// [`shutdown`](Self::shutdown) to wait for that.
#[derive(Clone)]
pub struct Cluster {
    pub(crate) node: Arc<Node>,
    /// `None` in a handle that an entity got from [`Entity::cluster`].
    _keeps_alive: Option<Arc<LeaveOnDrop>>,
}

struct LeaveOnDrop(Arc<Node>);

impl Drop for LeaveOnDrop {
    fn drop(&mut self) {
        self.0.begin_shutdown(DROP_GRACE, false);
    }
}

impl Cluster {
    /// Starts the settings for a cluster.
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder::new()
    }

    pub(super) async fn joined(node: Arc<Node>) -> Result<Self, ClusterError> {
        let cluster = Self { node: node.clone(), _keeps_alive: Some(Arc::new(LeaveOnDrop(node))) };
        cluster.node.announced(&[]).await?;
        Ok(cluster)
    }

    pub(super) fn of_entity(node: Arc<Node>) -> Self {
        Self { node, _keeps_alive: None }
    }

    /// Makes this process a host for the entities of the type `A`. `factory` gets an entity's key,
    /// and runs each time that the entity starts.
    ///
    /// # Errors
    ///
    /// If a type with the same [name](Entity::KIND) is registered, or the cluster has started.
    pub fn register<A: RemoteJobs>(
        &self,
        factory: impl Fn(&str) -> A + Send + Sync + 'static,
    ) -> Result<(), ClusterError> {
        let mut jobs = Vec::new();
        A::__each_job(&mut |job| jobs.push(job));
        self.node.register(Registered::kind(A::KIND, factory, jobs, A::__STORAGE))
    }

    /// Begins to take this process's share of the registered kinds. Starting it again does nothing.
    ///
    /// # Errors
    ///
    /// If the store cannot be written, in which case it can be tried again, or the cluster has been
    /// shut down.
    pub async fn start(&self) -> Result<(), ClusterError> {
        self.node.start().await
    }

    /// Addresses the entity of the type `A` that has this key, which is any text of up to 1,024
    /// bytes. Nothing starts until it is called.
    pub fn entity<A: Entity>(&self, key: impl Into<String>) -> A::Ref {
        A::__ref(EntityRef::new(self.clone(), A::KIND, key.into(), A::__STORAGE.is_some()))
    }

    /// Hands this process's entities over to the others, and leaves the cluster for good.
    ///
    /// From now on only jobs and hooks can make calls here. Each entity runs the jobs that it has
    /// and then its stop hook, and later calls go to its next owner. Jobs that are still running
    /// after `grace` are aborted. If scheduled work calls entities, shut the scheduler down first.
    ///
    /// # Errors
    ///
    /// If the store or NATS stays away, or a job blocks its thread. It gives up a few seconds after
    /// the grace, and the other processes take over when the lease ends.
    ///
    /// # Cancel safety
    ///
    /// Once it has been polled, the shutdown goes on without it.
    pub async fn shutdown(&self, grace: Duration) -> Result<(), ClusterError> {
        self.node.begin_shutdown(grace, false);
        self.node.closed().await
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("shards", &self.node.shards).finish_non_exhaustive()
    }
}
