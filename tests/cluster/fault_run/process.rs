//! A process of the run: it hosts entities and calls them, until its standard input closes.

use std::io::Read;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use workhive::Actor;
use workhive::cluster::Cluster;
use workhive::scheduler::Scheduler;

use super::history::{CallId, History, Instance, Record, now};
use crate::account::Account;
use crate::common::child::this_test_args;
use crate::common::{MILLISECOND, MINUTE, SECOND};

const ORDERS: &str = "WORKHIVE_FAULT_RUN";
/// With these two, every shard has a key. Empty shards move first, so a process that joins could
/// otherwise get no key at all, and the fleet would wait in vain for it to host one.
pub(crate) const KEYS: u32 = 64;
const SHARDS: u32 = 20;
pub(crate) const ACCOUNTS: u32 = 16;
pub(crate) const FIRST_DEPOSIT: u64 = 10_000;
const SENDERS: u32 = 8;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Load {
    Cells,
    Bank,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Orders {
    pub(crate) load: Load,
    pub(crate) number: u32,
    pub(crate) store: String,
    pub(crate) nats: Option<String>,
    pub(crate) lease: Duration,
    pub(crate) history: std::path::PathBuf,
}

impl Orders {
    /// Starts a process that follows these orders. The calling test must be the one that it runs.
    pub(crate) fn spawn(&self) -> Child {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(this_test_args()).env(ORDERS, serde_json::to_string(self).unwrap());
        command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap()
    }
}

#[derive(Actor)]
#[actor(entity = "cell", on_start = Self::hook, on_stop = Self::hook)]
struct Cell {
    history: Arc<History>,
    key: u32,
    instance: Instance,
    count: u64,
}

#[workhive::jobs(remote)]
impl Cell {
    fn hook(&self) {
        self.history.write(&Record::Hook { key: self.key, instance: self.instance });
    }

    pub async fn run(&mut self, call: CallId, takes: Duration) -> (Instance, u64) {
        self.count += 1;
        let Self { key, instance, count, .. } = *self;
        self.history.write(&Record::Began { key, instance, count, call, at: now() });
        if !takes.is_zero() {
            tokio::time::sleep(takes).await;
        }
        (instance, count)
    }
}

/// In a process that a test has started, this never returns.
pub(crate) fn serve_if_asked() {
    let Ok(orders) = std::env::var(ORDERS) else { return };
    // With one thread, a freeze finds at most one job between its lease check and its record.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(serve(serde_json::from_str(&orders).unwrap()));
    std::process::exit(0);
}

async fn serve(orders: Orders) {
    let history = Arc::new(History::open(&orders.history));
    let scheduler = Scheduler::builder().lease(orders.lease).open(&orders.store).await.unwrap();
    let settings =
        orders.nats.into_iter().fold(Cluster::builder(), |settings, url| settings.nats(url));
    let cluster = settings.shards(SHARDS).build(&scheduler).await.unwrap();
    let (shared, built) = (history.clone(), AtomicU64::new(0));
    let factory = move |key: &str| {
        let instance = (orders.number, built.fetch_add(1, SeqCst));
        Cell { history: shared.clone(), key: key.parse().unwrap(), instance, count: 0 }
    };
    match orders.load {
        Load::Cells => cluster.register(factory).unwrap(),
        Load::Bank => cluster.register(|_| Account::default()).unwrap(),
    }
    cluster.start().await.unwrap();

    let is_over = Arc::new(AtomicBool::new(false));
    let send = |task| {
        let (cluster, history, is_over) = (cluster.clone(), history.clone(), is_over.clone());
        match orders.load {
            Load::Cells => tokio::spawn(send(cluster, history, (orders.number, task), is_over)),
            Load::Bank => {
                tokio::spawn(super::bank::send(cluster, history, (orders.number, task), is_over))
            }
        }
    };
    let senders = Vec::from_iter((0..SENDERS).map(send));
    tokio::task::spawn_blocking(|| std::io::stdin().read(&mut [0])).await.unwrap().unwrap();
    is_over.store(true, SeqCst);
    let _ = cluster.shutdown(10 * SECOND).await;
    futures::future::try_join_all(senders).await.unwrap();
}

/// Sends bursts of calls to one key, and does not wait for a key that is slow to answer.
async fn send(
    cluster: Cluster,
    history: Arc<History>,
    sender: (u32, u32),
    is_over: Arc<AtomicBool>,
) {
    let mut rng = fastrand::Rng::with_seed(u64::from(sender.0 * SENDERS + sender.1));
    let (mut calls, mut pending) = (0.., tokio::task::JoinSet::new());
    while !is_over.load(SeqCst) {
        let key = rng.u32(..KEYS);
        for number in calls.by_ref().take(rng.usize(1..5)) {
            let (call, is_hurried) = ((sender, number), rng.u8(..8) == 0);
            let timeout = if is_hurried { rng.u32(1..200) * MILLISECOND } else { MINUTE };
            let takes =
                if rng.u8(..8) == 0 { rng.u32(1..10) * MILLISECOND } else { Duration::ZERO };
            let reply =
                cluster.entity::<Cell>(key.to_string()).run(call, takes).timeout(timeout).start();
            let (history, deadline) = (history.clone(), now() + timeout.as_micros() as u64);
            pending.spawn(async move {
                history.write(&match reply.await {
                    Ok((instance, count)) => Record::Answered { key, instance, count, call },
                    Err(error) => {
                        let (may_have_run, error) =
                            (error.may_have_run(), format!("{:?}", error.kind()));
                        Record::Failed { call, may_have_run, deadline, is_hurried, error }
                    }
                });
            });
        }
        while pending.try_join_next().is_some() {}
        tokio::time::sleep(rng.u32(..100) * MILLISECOND).await;
    }
    pending.join_all().await;
}
