//! `ractor_cluster`, over one plain TCP connection, without spans or a time-out.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures::future::BoxFuture;
use ractor::{Actor, ActorProcessingErr, ActorRef, RpcReplyPort, pg};
use ractor_cluster::{NodeServer, NodeServerMessage, RactorClusterMessage};
use tokio::process::Child;

use super::{ACTORS, Contender};
use crate::process::{free_port, serve_until_told, start_server};

#[derive(RactorClusterMessage)]
enum Message {
    #[rpc]
    Add(u64, RpcReplyPort<u64>),
}

struct Counter;

impl Actor for Counter {
    type Msg = Message;
    type State = u64;
    type Arguments = ();

    async fn pre_start(&self, _: ActorRef<Message>, (): ()) -> Result<u64, ActorProcessingErr> {
        Ok(0)
    }

    async fn handle(
        &self,
        _: ActorRef<Message>,
        Message::Add(n, reply): Message,
        total: &mut u64,
    ) -> Result<(), ActorProcessingErr> {
        *total += n;
        Ok(reply.send(*total)?)
    }
}

async fn node(name: &str, port: u16) -> Result<ActorRef<NodeServerMessage>> {
    let server =
        NodeServer::new(port, "cookie".into(), name.into(), "localhost".into(), None, None);
    Ok(Actor::spawn(None, server.with_listen_addr(Ipv4Addr::LOCALHOST.into()), ()).await?.0)
}

pub async fn serve() -> Result<()> {
    let port = free_port()?;
    node("server", port).await?;
    for group in 0..ACTORS {
        pg::join(group.to_string(), vec![Actor::spawn(None, Counter, ()).await?.0.get_cell()]);
    }
    serve_until_told(&port.to_string()).await
}

pub struct Remote {
    counters: Vec<ActorRef<Message>>,
    _server: Child,
}

impl Remote {
    pub async fn start(threads: usize) -> Result<Self> {
        let (_server, port) = start_server("ractor", threads, &[]).await?;
        let connected =
            ractor_cluster::client_connect(&node("client", 0).await?, format!("127.0.0.1:{port}"))
                .await;
        connected.map_err(|error| anyhow!("{error}"))?;
        let mut counters = Vec::new();
        while counters.len() < ACTORS {
            match pg::get_members(&counters.len().to_string()).pop() {
                Some(counter) => counters.push(counter.into()),
                None => tokio::time::sleep(Duration::from_millis(10)).await,
            }
        }
        Ok(Self { counters, _server })
    }
}

impl Contender for Remote {
    fn add(&self, actor: usize, n: u64) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            ractor::call!(self.counters[actor], Message::Add, n).map_err(|error| anyhow!("{error}"))
        })
    }
}
