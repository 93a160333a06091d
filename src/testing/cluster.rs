//! `TestCluster`: several nodes in one process, and the faults that a test can give them.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::unwrap_display;
use crate::cluster::{Cluster, ClusterBuilder, ClusterError, Entity};
use crate::scheduler::Scheduler;

type Setup = dyn Fn(&Cluster) -> Result<(), ClusterError> + Send + Sync;

/// A cluster of several nodes in this process, for tests under paused time.
///
/// Each node is a [`Cluster`] of its own. They share a store in memory, and their calls are encoded
/// and sent as they would be over NATS. A test cluster that is used wrongly panics, which fails the
/// test.
///
/// ```
/// use workhive::Actor;
/// use workhive::testing::TestCluster;
///
/// #[derive(Actor, Default)]
/// #[actor(entity = "counter")]
/// struct Counter(u64);
///
/// #[workhive::jobs(remote)]
/// impl Counter {
///     pub fn add(&mut self, n: u64) -> u64 {
///         self.0 += n;
///         self.0
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), workhive::Error> {
/// let mut test = TestCluster::start(3, |node| node.register(|_| Counter::default())).await;
/// let counter = test.add_caller().await.entity::<Counter>("visits");
/// assert_eq!(counter.add(5).await?, 5);
///
/// test.kill(&test.owner_of::<Counter>("visits"));
/// test.settle().await;
/// assert_eq!(counter.add(1).await?, 1); // on another node, afresh
/// # Ok(()) }
/// ```
pub struct TestCluster {
    scheduler: Scheduler,
    settings: ClusterBuilder,
    setup: Box<Setup>,
    nodes: Vec<Cluster>,
}

impl TestCluster {
    /// Starts `nodes` nodes with the default settings, and waits until they have their shares.
    /// `setup` registers the entities on each.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime, or if `setup` fails.
    pub async fn start(
        nodes: usize,
        setup: impl Fn(&Cluster) -> Result<(), ClusterError> + Send + Sync + 'static,
    ) -> Self {
        let scheduler = unwrap_display(Scheduler::in_memory().await);
        Self::start_with(&scheduler, Cluster::builder(), nodes, setup).await
    }

    /// As [`start`](Self::start), on the store and with the lease of `scheduler`, and with these
    /// settings. If they name NATS, the nodes use it.
    ///
    /// # Panics
    ///
    /// If a node cannot be built, or `setup` fails.
    pub async fn start_with(
        scheduler: &Scheduler,
        settings: ClusterBuilder,
        nodes: usize,
        setup: impl Fn(&Cluster) -> Result<(), ClusterError> + Send + Sync + 'static,
    ) -> Self {
        let (scheduler, settings) = (scheduler.clone(), settings.or_in_memory());
        let mut test = Self { scheduler, settings, setup: Box::new(setup), nodes: Vec::new() };
        for _ in 0..nodes {
            test.add_node().await;
        }
        test.settle().await;
        test
    }

    /// The scheduler whose store the nodes share.
    pub fn scheduler(&self) -> &Scheduler {
        &self.scheduler
    }

    /// The node that was added as number `index`, counted from 0. Callers count too.
    ///
    /// # Panics
    ///
    /// If there is no such node.
    #[track_caller]
    pub fn node(&self, index: usize) -> Cluster {
        self.nodes[index].clone()
    }

    /// Adds a node that is set up as the first ones were. Shards then begin to move to it.
    ///
    /// # Panics
    ///
    /// If the node cannot be built, or its setup fails.
    pub async fn add_node(&mut self) -> Cluster {
        let node = self.add_caller().await;
        unwrap_display((self.setup)(&node));
        unwrap_display(node.start().await);
        node
    }

    /// Adds a node that has registered nothing. It can call at once, or be given other entities and
    /// started, as a new version would be.
    ///
    /// # Panics
    ///
    /// If the node cannot be built.
    pub async fn add_caller(&mut self) -> Cluster {
        let node = unwrap_display(self.settings.clone().build(&self.scheduler).await);
        self.nodes.push(node.clone());
        node
    }

    /// Ends `node` as the death of its process would: no stop hook runs, and nobody is told. The
    /// others take its shards when its lease ends. For a graceful end, call its
    /// [`shutdown`](Cluster::shutdown).
    pub fn kill(&self, node: &Cluster) {
        node.node.kill();
    }

    /// [Kills](Self::kill) `node` just after its next commit of a
    /// [durable](crate::cluster::Durable) entity, before any reply of that commit has left.
    pub fn kill_after_next_commit(&self, node: &Cluster) {
        let weak = std::sync::Arc::downgrade(&node.node);
        *node.node.store.after_commit.lock() =
            Some(Box::new(move || weak.upgrade().into_iter().for_each(|node| node.kill())));
    }

    /// Loses every message to and from `node`, until it is [reconnected](Self::reconnect).
    pub fn cut_off(&self, node: &Cluster) {
        node.node.is_cut_off.store(true, Relaxed);
    }

    /// Fails each of the node's uses of the store, until it is [reconnected](Self::reconnect).
    pub fn cut_off_from_store(&self, node: &Cluster) {
        node.node.store.is_cut_off.store(true, Relaxed);
    }

    /// Ends both kinds of cut.
    pub fn reconnect(&self, node: &Cluster) {
        node.node.is_cut_off.store(false, Relaxed);
        node.node.store.is_cut_off.store(false, Relaxed);
    }

    /// The node that owns the entity of the type `A` with this key, and has not been killed.
    ///
    /// # Panics
    ///
    /// If there is none, as in the middle of a move. [`settle`](Self::settle) first.
    #[track_caller]
    pub fn owner_of<A: Entity>(&self, key: &str) -> Cluster {
        let owner = self.nodes.iter().find(|node| node.node.owns(A::KIND, key));
        owner.unwrap_or_else(|| panic!("no node owns the entity {} {key:?}", A::KIND)).clone()
    }

    /// Waits until the nodes that were killed or cut off have lost their leases, and the others have
    /// fair shares and agree on them. A paused clock moves on meanwhile.
    ///
    /// # Panics
    ///
    /// If that takes ten leases and a minute, as when a job never ends on a shard that must move.
    pub async fn settle(&self) {
        let nodes = Vec::from_iter(self.nodes.iter().map(|node| &*node.node));
        let lease = self.scheduler.shared().settings.lease;
        let settled = async {
            let mut pause = Duration::from_millis(1);
            while !crate::cluster::are_settled(&nodes) {
                sleep(pause).await;
                pause = (pause * 2).min(lease / 50);
            }
        };
        let limit = 10 * lease + Duration::from_secs(60);
        assert!(
            timeout(limit, settled).await.is_ok(),
            "the cluster has not settled within {limit:?}"
        );
    }
}

impl fmt::Debug for TestCluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TestCluster").field("nodes", &self.nodes.len()).finish_non_exhaustive()
    }
}
