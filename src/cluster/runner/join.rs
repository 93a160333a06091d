//! Building a node: checking that this process fits the cluster on its store, joining that, and
//! spawning the background tasks.

use std::fs::File;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fs4::{FileExt, TryLockError};
use parking_lot::Mutex;
use tokio::sync::mpsc::unbounded_channel;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::node::{Node, Phase};
use super::{membership, receiver, sender};
use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};
use crate::cluster::model::ids::Address;
use crate::cluster::model::lease::Clock;
use crate::cluster::model::settings::Settings;
use crate::cluster::model::view::Members;
use crate::cluster::model::wire::Packet;
use crate::cluster::router::Router;
use crate::cluster::store::ClusterStore;
use crate::cluster::transport::{Connector, Destination};
use crate::scheduler::{Scheduler, random_number};
use crate::{Actor, BoxError, Exit, Hive, OnTask, Worker, WorkerBuilder};

/// How long a new connection has to show that it carries packets.
const ECHO_LIMIT: Duration = Duration::from_secs(3);
/// How long the members have to answer a probe.
const PROBE_LIMIT: Duration = Duration::from_millis(500);
/// The grace of a shutdown that follows the hive's, which has its own deadline.
const HIVE_GRACE: Duration = Duration::from_secs(3600);

pub(crate) async fn open(
    scheduler: &Scheduler,
    settings: Settings,
    connector: Option<&dyn Connector>,
) -> Result<Arc<Node>> {
    let store = Arc::new(ClusterStore::of(scheduler));
    let identity = store.migrate().await?;
    let (address, clock) = (Address(random_number()), Clock::start());
    let (outbox, inbox) = match connector {
        Some(connector) => {
            Some(connector.connect(identity.cluster, address, store.lease).await?).unzip()
        }
        None => (None, None),
    };
    let (local_sender, local) = unbounded_channel();
    let node = Arc::new(Node {
        shards: store.agree_on_shards(settings.shards).await?,
        settings,
        address,
        clock,
        hive: Hive::current(),
        runtime: tokio::runtime::Handle::current(),
        router: Arc::new(Router::new(clock, local_sender)),
        store,
        outbox,
        transport: connector.map(Connector::name).unwrap_or_default(),
        is_cut_off: false.into(),
        registered: Mutex::new(Some(Vec::new())),
        kinds: Mutex::default(),
        is_hosting: false.into(),
        view: watch::Sender::new(None),
        phase: watch::Sender::new(Phase::Open),
        ended: Mutex::default(),
        on_announcement: Notify::new(),
        on_echo: Notify::new(),
        on_probe_answer: Notify::new(),
        membership: OnceLock::new(),
    });
    let mut running = Running { node: node.clone(), tasks: JoinSet::new(), _lock: None };
    running.tasks.spawn(sender::run(node.clone()));
    running.tasks.spawn(receiver::run(
        node.clone(),
        inbox,
        local,
        HiveMember(node.clone()).spawn().into(),
    ));

    running._lock = check_fit(&node).await?;
    let lease = membership::take_lease(&node).await?;
    let task = tokio::spawn(async move {
        let node = &running.node;
        let follow_the_hive = async {
            node.hive.shutting_down().await;
            node.begin_shutdown(HIVE_GRACE, true);
            std::future::pending().await
        };
        let result = tokio::select! {
            biased;
            never = follow_the_hive => never,
            result = membership::run(node, lease) => result,
        };
        if let Some(outbox) = &node.outbox {
            let _ = timeout(
                PROBE_LIMIT,
                outbox.send(Destination::All, Packet::Changed(node.address).encode()),
            )
            .await;
        }
        running._lock = None;
        node.close(result);
        drop(running);
    });
    node.membership.get_or_init(|| task.abort_handle());
    Ok(node)
}

/// Closes the node however its membership ends, as when the runtime shuts down.
struct Running {
    node: Arc<Node>,
    /// Dropping the set aborts the tasks.
    tasks: JoinSet<()>,
    _lock: Option<File>,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.node.close(Ok(()));
    }
}

/// The cluster's own worker. Its stop hook makes the hive's shutdown wait for the cluster's.
struct HiveMember(Arc<Node>);

impl Actor for HiveMember {
    type Handle = Worker<Self>;
    type Host = OnTask;

    fn settings() -> WorkerBuilder {
        Worker::builder().name("workhive.cluster")
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        let result = self.0.closed().await;
        if self.0.hive.is_shutting_down() {
            result?;
        }
        Ok(())
    }
}

fn mismatch(message: impl Into<String>) -> ClusterError {
    ClusterError::new(ClusterErrorKind::Mismatch, message)
}

const NEEDS_NATS: &str = "another process runs a cluster on this store, and without NATS the two \
                          cannot reach each other; stop that one, or give both the same `nats` setting";

/// Fails unless this process can reach the members that are alive. Gives the lock that a process
/// without a transport holds beside a SQLite file.
async fn check_fit(node: &Node) -> Result<Option<File>> {
    if timeout(ECHO_LIMIT, node.echo()).await.is_err() {
        let problem = node.outbox.as_ref().and_then(|outbox| outbox.last_problem());
        let problem = problem.as_deref().unwrap_or("it gave no reason");
        let message = format!(
            "{} does not deliver this process's messages ({problem}); allow its user to publish and \
             subscribe to every subject under the prefix",
            node.transport
        );
        return Err(ClusterError::new(ClusterErrorKind::Transport, message));
    }
    let lock = lock_file(node)?;
    let first = live_members(node).await?;
    let (mut members, mut has_logged) = (first.clone(), false);
    // A member that does not answer has died, or is on other servers. Only its lease tells which.
    loop {
        if let Some(other) = members.values().find(|member| member.transport != node.transport) {
            let name = |transport: &str| {
                if transport.is_empty() { "no NATS" } else { transport }.to_owned()
            };
            let (mine, theirs) = (name(&node.transport), name(&other.transport));
            return Err(mismatch(format!(
                "this process uses {mine}, but a live process of its cluster uses {theirs}; give all the same `nats` setting"
            )));
        }
        if lock.is_some() {
            // Whoever joined in the same way has let go of the lock, and so has ended.
            for member in members.values() {
                node.store.remove_members_at(member.address).await?;
            }
            return Ok(lock);
        }
        if members.is_empty() {
            return Ok(None);
        }
        let has_renewed = members.iter().any(|(id, member)| {
            first.get(id).is_some_and(|it| it.lease_until < member.lease_until)
        });
        if node.outbox.is_none() {
            if has_renewed || node.is_alone() {
                return Err(mismatch(NEEDS_NATS));
            }
            sleep(PROBE_LIMIT).await;
        } else if timeout(PROBE_LIMIT, node.probe(Destination::All, &node.on_probe_answer))
            .await
            .is_ok()
        {
            return Ok(None);
        } else if has_renewed
            && timeout(ECHO_LIMIT, node.probe(Destination::All, &node.on_probe_answer))
                .await
                .is_err()
        {
            return Err(mismatch(
                "the live processes of this cluster do not answer on these NATS servers; give all the same servers and account",
            ));
        }
        if !std::mem::replace(&mut has_logged, true) {
            tracing::info!(
                "no process of this cluster answers, so this one waits for their leases to end"
            );
        }
        members = live_members(node).await?;
    }
}

async fn live_members(node: &Node) -> Result<Members> {
    let (mut members, now) = node.store.members().await?;
    members.retain(|_, member| now < member.lease_until);
    Ok(members)
}

/// The system lets go of this lock when its process dies, so the next need not wait for a lease.
fn lock_file(node: &Node) -> Result<Option<File>> {
    let Some(store) = node.store.store.file().filter(|_| node.outbox.is_none()) else {
        return Ok(None);
    };
    let mut path = store.canonicalize().unwrap_or_else(|_| store.to_owned()).into_os_string();
    path.push("-cluster");
    let Ok(file) = File::options().create(true).append(true).open(path) else { return Ok(None) };
    match FileExt::try_lock(&file) {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Err(mismatch(NEEDS_NATS)),
        Err(_) => Ok(None),
    }
}
