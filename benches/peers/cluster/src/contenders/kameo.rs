//! kameo's remote actors, on a swarm that has `remote::Behaviour` alone: TCP and yamux, with no
//! discovery and no encryption, and with room for every caller's stream.

use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::StreamExt;
use futures::future::{BoxFuture, join_all};
use kameo::prelude::*;
use kameo::remote::{Behaviour, messaging};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, Swarm, SwarmBuilder, plaintext, tcp, yamux};
use serde::{Deserialize, Serialize};
use tokio::process::Child;
use tokio::sync::Semaphore;

use super::{ACTORS, Contender};
use crate::process::{serve_until_told, start_server};

/// yamux closes a connection that has more than 512 streams, and each call opens one.
const MAX_CALLS: usize = 200;

#[derive(Actor, RemoteActor, Default)]
struct Counter(u64);

#[derive(Serialize, Deserialize)]
struct Add(u64);

#[remote_message]
impl Message<Add> for Counter {
    type Reply = u64;

    async fn handle(&mut self, Add(n): Add, _: &mut Context<Self, u64>) -> u64 {
        self.0 += n;
        self.0
    }
}

fn swarm() -> Result<Swarm<Behaviour>> {
    let messaging = messaging::Config::default().with_max_concurrent_streams(4 * MAX_CALLS);
    let plain = |key: &_| Ok::<_, std::io::Error>(plaintext::Config::new(key));
    let swarm = SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::default().nodelay(true), plain, yamux::Config::default)?
        .with_behaviour(|key| Behaviour::new(key.public().to_peer_id(), messaging))?
        .with_swarm_config(|it| {
            it.with_idle_connection_timeout(Duration::from_secs(3600))
                .with_max_negotiating_inbound_streams(4 * MAX_CALLS)
        })
        .build();
    swarm.behaviour().init_global();
    Ok(swarm)
}

pub async fn serve() -> Result<()> {
    let mut swarm = swarm()?;
    swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse()?)?;
    let address = loop {
        if let SwarmEvent::NewListenAddr { address, .. } = swarm.select_next_some().await {
            break address;
        }
    };
    tokio::spawn(swarm.count());
    let counters = Vec::from_iter((0..ACTORS).map(|_| Counter::spawn(Counter::default())));
    let references = join_all(counters.iter().map(|counter| counter.into_remote_ref())).await;
    serve_until_told(&serde_json::to_string(&rmp_serde::to_vec_named(&(address, references))?)?)
        .await
}

pub struct Remote {
    counters: Vec<RemoteActorRef<Counter>>,
    places: Semaphore,
    _server: Child,
}

impl Remote {
    pub async fn start(threads: usize) -> Result<Self> {
        let ((_server, line), mut swarm) = (start_server("kameo", threads, &[]).await?, swarm()?);
        let (address, counters): (Multiaddr, _) =
            rmp_serde::from_slice(&serde_json::from_str::<Vec<u8>>(&line)?)?;
        swarm.dial(address)?;
        while !matches!(swarm.select_next_some().await, SwarmEvent::ConnectionEstablished { .. }) {}
        tokio::spawn(swarm.count());
        Ok(Self { counters, places: Semaphore::new(MAX_CALLS), _server })
    }
}

impl Contender for Remote {
    fn add(&self, actor: usize, n: u64) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            let _place = self.places.acquire().await?;
            self.counters[actor].ask(&Add(n)).await.map_err(|error| anyhow!("{error}"))
        })
    }
}
