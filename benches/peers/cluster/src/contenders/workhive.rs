//! Entities at their default settings, with a SQLite file for their store.

use std::time::Duration;

use anyhow::{Context, Result};
use futures::StreamExt;
use futures::future::BoxFuture;
use tempfile::TempDir;
use tokio::process::Child;
use workhive::Actor;
use workhive::cluster::Cluster;
use workhive::scheduler::Scheduler;

use super::{ACTORS, Contender};
use crate::process::{serve_until_told, start_server};

const DEFAULT_LEASE: u64 = 30;

#[derive(Actor, Default)]
#[actor(entity = "counter")]
pub struct Counter(u64);

#[workhive::jobs(remote)]
impl Counter {
    pub fn add(&mut self, n: u64) -> u64 {
        self.0 += n;
        self.0
    }
}

pub async fn join(store: &str, nats: Option<&str>, lease: Duration) -> Result<Cluster> {
    let scheduler = Scheduler::builder().lease(lease).open(store).await?;
    let settings = nats.into_iter().fold(Cluster::builder(), |settings, url| settings.nats(url));
    Ok(settings.build(&scheduler).await?)
}

pub async fn serve(store: &str, nats: &str, lease: u64) -> Result<()> {
    let cluster = join(store, Some(nats), Duration::from_secs(lease)).await?;
    cluster.register(|_| Counter::default())?;
    cluster.start().await?;
    serve_until_told("ready").await?;
    Ok(cluster.shutdown(Duration::from_secs(10)).await?)
}

pub struct Entities {
    counters: Vec<CounterRef>,
    _server: Option<(Child, TempDir)>,
}

impl Entities {
    fn of(cluster: &Cluster, server: Option<(Child, TempDir)>) -> Self {
        let counters = (0..ACTORS).map(|key| cluster.entity::<Counter>(key.to_string()));
        Self { counters: counters.collect(), _server: server }
    }

    /// Also gives the sizes of the NATS messages of one call and its reply.
    pub async fn remote(threads: usize, nats: &str) -> Result<(Self, [usize; 2])> {
        let folder = tempfile::tempdir()?;
        let store = folder.path().join("store.db").display().to_string();
        let (server, _) =
            start_server("workhive", threads, &[&store, nats, &DEFAULT_LEASE.to_string()]).await?;
        let cluster = join(&store, Some(nats), Duration::from_secs(DEFAULT_LEASE)).await?;
        let entities = Self::of(&cluster, Some((server, folder)));
        entities.add(0, 0).await?;
        // Past the acknowledgements of that call.
        tokio::time::sleep(Duration::from_millis(200)).await;

        let listener = async_nats::connect(nats).await?;
        let mut overheard = listener.subscribe("workhive.>").await?;
        listener.publish("workhive.subscribed", "".into()).await?;
        overheard.next().await;
        entities.add(0, 0).await?;
        let mut size =
            async || anyhow::Ok(overheard.next().await.context("NATS has gone")?.payload.len());
        let sizes = [size().await?, size().await?];
        eprintln!("a call has {} bytes, and its reply {}", sizes[0], sizes[1]);
        Ok((entities, sizes))
    }

    /// The counters are in this process.
    pub async fn local() -> Result<Self> {
        let cluster = join("sqlite::memory:", None, Duration::from_secs(DEFAULT_LEASE)).await?;
        cluster.register(|_| Counter::default())?;
        cluster.start().await?;
        Ok(Self::of(&cluster, None))
    }
}

impl Contender for Entities {
    fn add(&self, actor: usize, n: u64) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move { Ok(self.counters[actor].add(n).await?) })
    }
}
