//! The auto traits of the cluster's public types and futures. The checks pass by compiling.

use workhive::cluster::*;
use workhive::scheduler::Scheduler;
use workhive::testing::TestCluster;

use crate::harness::TallyRef;

fn shared<T: Send + Sync + Unpin + 'static>() {}

fn sendable(_: impl Future + Send) {}

const _: fn(&Cluster, &Scheduler, &mut TestCluster) = |cluster, scheduler, test| {
    shared::<(Cluster, ClusterBuilder, ClusterError, ClusterStatus, Nats, TestCluster)>();
    shared::<(TallyRef, EntityRef, EntityCall<u8>, EntityAsk<u8>, EntityTell)>();
    shared::<(StoredState, StoredEntity, EntityDetails, PendingCall)>();
    sendable(scheduler.stored_entity("", ""));
    sendable(scheduler.stored_entities("", None, 1));
    sendable(Cluster::builder().build(scheduler));
    sendable(cluster.start());
    sendable(cluster.shutdown(std::time::Duration::ZERO));
    sendable(scheduler.cluster_status());
    sendable(test.settle());
    sendable(test.add_node());
};
