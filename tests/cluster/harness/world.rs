//! A test cluster of `Tally` entities, on either transport.

use std::fmt::Debug;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::time::timeout;
use workhive::cluster::{Cluster, ClusterBuilder};
use workhive::scheduler::Scheduler;
use workhive::testing::TestCluster;
use workhive::{Error, ErrorKind};

use super::{Journal, NatsServer, Tally, TallyRef};
use crate::common::{DAY, MINUTE, SECOND};

#[derive(Clone, Copy)]
pub(crate) enum Transport {
    Memory,
    Nats,
}

/// Its node number 0 only calls, and the hosts follow.
pub(crate) struct World {
    test: TestCluster,
    pub(crate) journal: Journal,
    pub(crate) lease: Duration,
}

impl World {
    pub(crate) async fn new(transport: Transport, hosts: usize) -> Self {
        Self::with(transport, hosts, Cluster::builder().shards(16)).await
    }

    pub(crate) async fn with(transport: Transport, hosts: usize, settings: ClusterBuilder) -> Self {
        let (settings, lease) = match transport {
            Transport::Memory => (settings, 30 * SECOND),
            Transport::Nats => (settings.nats(NatsServer::shared().url()), 3 * SECOND),
        };
        let scheduler = Scheduler::builder().lease(lease).in_memory().await.unwrap();
        Self::on(&scheduler, lease, hosts, settings).await
    }

    pub(crate) async fn on(
        scheduler: &Scheduler,
        lease: Duration,
        hosts: usize,
        settings: ClusterBuilder,
    ) -> Self {
        let (journal, added) = (Journal::default(), AtomicUsize::new(1));
        let shared = journal.clone();
        let setup = move |node: &Cluster| {
            let (journal, number) = (shared.clone(), added.fetch_add(1, SeqCst));
            node.register(move |_| Tally::new(&journal, number))
        };
        let mut test = TestCluster::start_with(scheduler, settings, 0, setup).await;
        test.add_caller().await;
        for _ in 0..hosts {
            test.add_node().await;
        }
        test.settle().await;
        Self { test, journal, lease }
    }

    /// The entity, as the node that only calls addresses it.
    pub(crate) fn tally(&self, key: &str) -> TallyRef {
        self.tally_from(0, key)
    }

    pub(crate) fn tally_from(&self, node: usize, key: &str) -> TallyRef {
        self.node(node).entity::<Tally>(key)
    }

    /// A key that begins with `prefix`, and whose entity this starts on `node`.
    pub(crate) async fn key_on(&self, node: usize, prefix: &str) -> String {
        for key in (0..1000).map(|n| format!("{prefix}{n}.")) {
            if self.tally_from(node, &key).node().await.unwrap() == node {
                return key;
            }
        }
        panic!("node {node} owns nothing");
    }
}

impl Deref for World {
    type Target = TestCluster;

    fn deref(&self) -> &TestCluster {
        &self.test
    }
}

impl DerefMut for World {
    fn deref_mut(&mut self) -> &mut TestCluster {
        &mut self.test
    }
}

/// Runs a test under paused time, and fails it if it hangs.
pub(crate) fn paused(test: impl Future<Output = ()>) {
    let runtime = Builder::new_current_thread().enable_all().start_paused(true).build().unwrap();
    runtime.block_on(async { timeout(DAY / 8, Box::pin(test)).await.expect("the test hangs") });
}

/// Runs a test on two threads, and fails it if it hangs.
pub(crate) fn in_real_time(test: impl Future<Output = ()>) {
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap();
    runtime.block_on(async { timeout(2 * MINUTE, Box::pin(test)).await.expect("the test hangs") });
}

/// The kind of a call's error, whether the call may have run, and the error's text.
#[track_caller]
pub(crate) fn failure<T: Debug>(result: Result<T, Error>) -> ((ErrorKind, bool), String) {
    let error = result.unwrap_err();
    ((error.kind(), error.may_have_run()), error.to_string())
}
