//! What the handles and the background tasks of one built cluster share.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use crate::Hive;
use crate::cluster::host::{Ended, Kind};
use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};
use crate::cluster::model::ids::Address;
use crate::cluster::model::lease::{Clock, Micros, micros};
use crate::cluster::model::settings::Settings;
use crate::cluster::model::view::View;
use crate::cluster::model::wire::Packet;
use crate::cluster::router::Router;
use crate::cluster::store::ClusterStore;
use crate::cluster::transport::{Destination, Outbox};
use crate::scheduler::SchedulerError;

/// How long `start` waits for the store.
const START_LIMIT: Duration = Duration::from_secs(30);

pub(crate) struct Node {
    pub(crate) settings: Settings,
    pub(crate) shards: u32,
    pub(crate) address: Address,
    pub(crate) clock: Clock,
    pub(crate) hive: Hive,
    pub(crate) runtime: tokio::runtime::Handle,
    pub(crate) router: Arc<Router>,
    pub(crate) store: Arc<ClusterStore>,
    /// `None` for a cluster of one process.
    pub(super) outbox: Option<Box<dyn Outbox>>,
    /// The name of the transport, which is empty if there is none.
    pub(super) transport: String,
    /// Set by a test: no packet goes in or out.
    pub(crate) is_cut_off: AtomicBool,
    /// `None` once `start` has taken them.
    pub(super) registered: Mutex<Option<Vec<Arc<Kind>>>>,
    /// The kinds that this process hosts. Emptied at the end, since a factory may hold a `Cluster`.
    pub(super) kinds: Mutex<Vec<Arc<Kind>>>,
    /// The store has the shards of `kinds`.
    pub(super) is_hosting: AtomicBool,
    /// `None` while there is no lease.
    pub(crate) view: watch::Sender<Option<Arc<View>>>,
    pub(super) phase: watch::Sender<Phase>,
    /// The shards that the host has ended, for the placer to give up.
    pub(super) ended: Mutex<Vec<Ended>>,
    /// Asks for a renewal now, which tells the others of a change.
    pub(super) on_announcement: Notify,
    /// This process's own probe has come back.
    pub(super) on_echo: Notify,
    /// A member has answered a probe.
    pub(super) on_probe_answer: Notify,
    pub(super) membership: OnceLock<AbortHandle>,
}

#[derive(Clone)]
pub(super) enum Phase {
    Open,
    /// Running jobs are aborted at `grace_ends`. `with_hive` says that the hive is shutting down.
    Leaving {
        grace_ends: Micros,
        with_hive: bool,
    },
    Closed(Result<()>),
}

impl Node {
    /// Whether no other process can use the store, so that nothing needs to be renewed or polled.
    pub(super) fn is_alone(&self) -> bool {
        self.outbox.is_none() && self.store.store.is_exclusive()
    }

    /// Limits the wait for the store. A connection that has gone silent must not use up the lease.
    pub(super) async fn with_timeout<T>(
        &self,
        request: impl Future<Output = Result<T, SchedulerError>>,
    ) -> Result<T, SchedulerError> {
        let limit = (self.store.lease / 3).max(Duration::from_secs(1));
        if self.is_alone() {
            return request.await;
        }
        timeout(limit, request).await.map_err(|late| {
            SchedulerError::store(format_args!("no answer came within {limit:?}"), late)
        })?
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(*self.phase.borrow(), Phase::Open)
    }

    pub(crate) fn register(&self, kind: Kind) -> Result<()> {
        let mut registered = self.registered.lock();
        let Some(kinds) = &mut *registered else {
            let message = format!(
                "the cluster has started, so {:?} cannot be registered; register it first",
                kind.name
            );
            return Err(if self.is_open() {
                ClusterError::new(ClusterErrorKind::AlreadyStarted, message)
            } else {
                ClusterError::closed()
            });
        };
        if kinds.iter().any(|known| known.name == kind.name) {
            let message = format!(
                "the entity {:?} is registered already; each type needs a name of its own",
                kind.name
            );
            return Err(ClusterError::new(ClusterErrorKind::AlreadyRegistered, message));
        }
        kinds.push(Arc::new(kind));
        Ok(())
    }

    pub(crate) async fn start(&self) -> Result<()> {
        let names = {
            let mut registered = self.registered.lock();
            let mut kinds = self.kinds.lock();
            kinds.extend(registered.take().into_iter().flatten());
            Vec::from_iter(kinds.iter().map(|kind| kind.name))
        };
        if !self.is_open() {
            return Err(ClusterError::closed());
        }
        for name in &names {
            self.store.add_kind(name, self.shards).await?;
        }
        self.is_hosting.store(true, Relaxed);
        self.on_announcement.notify_one();
        self.announced(&names).await
    }

    /// Waits until this process has read that it is a member, and hosts the kinds `names`.
    pub(crate) async fn announced(&self, names: &[&str]) -> Result<()> {
        let is_announced = |view: &Option<Arc<View>>| {
            view.as_ref()
                .is_some_and(|view| names.iter().all(|name| view.hosts(name).contains(&view.me())))
        };
        let (mut views, mut phases) = (self.view.subscribe(), self.phase.subscribe());
        let announced = async {
            tokio::select! {
                _ = views.wait_for(is_announced) => Ok(()),
                _ = phases.wait_for(|phase| !matches!(phase, Phase::Open)) => Err(ClusterError::closed()),
            }
        };
        let message = "the cluster cannot reach its store or NATS";
        if self.is_alone() {
            return announced.await;
        }
        timeout(START_LIMIT, announced)
            .await
            .map_err(|_| ClusterError::new(ClusterErrorKind::Store, message))?
    }

    /// If it is called again, the first grace still applies.
    pub(crate) fn begin_shutdown(&self, grace: Duration, is_hive: bool) {
        self.router.begin_leaving();
        let grace_ends = self.clock.now() + micros(grace);
        self.phase.send_modify(|phase| match phase {
            Phase::Open => *phase = Phase::Leaving { grace_ends, with_hive: is_hive },
            Phase::Leaving { with_hive, .. } => *with_hive |= is_hive,
            Phase::Closed(_) => {}
        });
        self.on_announcement.notify_one();
    }

    pub(crate) async fn closed(&self) -> Result<()> {
        let mut phases = self.phase.subscribe();
        match phases.wait_for(|phase| matches!(phase, Phase::Closed(_))).await.as_deref() {
            Ok(Phase::Closed(result)) => result.clone(),
            _ => Ok(()),
        }
    }

    /// Ends everything here, with no word to the store or to other processes.
    pub(super) fn close(&self, result: Result<()>) {
        self.view.send_replace(None).into_iter().for_each(|view| view.lease.end());
        self.router.close();
        let _kinds = (self.registered.lock().take(), std::mem::take(&mut *self.kinds.lock()));
        self.phase.send_if_modified(|phase| {
            let was_open = !matches!(phase, Phase::Closed(_));
            if was_open {
                *phase = Phase::Closed(result);
            }
            was_open
        });
    }

    /// The host must have a view before the router sends it calls by that view. Gives whether a call
    /// waits for a shard to get another owner.
    pub(super) fn publish(&self, view: Option<Arc<View>>) -> bool {
        self.view.send_replace(view.clone());
        self.router.set_view(view)
    }

    pub(super) fn send_control(&self, to: Destination, packet: Packet) {
        if self.outbox.is_some() {
            self.router.send_control(to, packet);
        }
    }

    /// Tells the other processes to read the store.
    pub(super) fn hint(&self) {
        self.send_control(Destination::All, Packet::Changed(self.address));
    }

    /// Returns once a packet has gone through the transport and come back.
    pub(super) async fn echo(&self) {
        if self.outbox.is_some() {
            self.probe(Destination::One(self.address), &self.on_echo).await;
        }
    }

    /// Probes until `answered` is notified.
    pub(super) async fn probe(&self, to: Destination, answered: &Notify) {
        let mut answered = std::pin::pin!(answered.notified());
        loop {
            self.send_control(to, Packet::Probe(self.address));
            if timeout(Duration::from_millis(100), &mut answered).await.is_ok() {
                return;
            }
        }
    }
}
