//! A bare NATS request and reply, with as many bytes as workhive's. One loop answers, with no actor
//! behind it and no time-out.

use anyhow::{Context, Result};
use async_nats::{Client, ConnectOptions, Subject};
use futures::StreamExt;
use futures::future::BoxFuture;
use tokio::process::Child;

use super::{ACTORS, Contender};
use crate::process::{serve_until_told, start_server};

const SUBJECT: Subject = Subject::from_static("counters");

fn message(actor: usize, value: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![actor as u8; size];
    bytes[1..9].copy_from_slice(&value.to_le_bytes());
    bytes
}

fn value(message: &[u8]) -> Result<u64> {
    Ok(u64::from_le_bytes(message[1..9].try_into()?))
}

pub async fn serve(url: &str, size: usize) -> Result<()> {
    let client = async_nats::connect(url).await?;
    let mut requests = client.subscribe(SUBJECT).await?;
    let asker = client.clone();
    tokio::spawn(async move {
        let mut totals = [0; ACTORS];
        while let Some(request) = requests.next().await {
            let actor = usize::from(request.payload[0]);
            totals[actor] += value(&request.payload)?;
            client
                .publish(
                    request.reply.context("no reply subject")?,
                    message(actor, totals[actor], size).into(),
                )
                .await?;
        }
        anyhow::Ok(())
    });
    asker.request(SUBJECT, message(0, 0, size).into()).await?;
    serve_until_told("ready").await
}

pub struct Bare {
    client: Client,
    size: usize,
    _server: Child,
}

impl Bare {
    pub async fn start(threads: usize, url: &str, [request, reply]: [usize; 2]) -> Result<Self> {
        let (_server, _) = start_server("nats", threads, &[url, &reply.to_string()]).await?;
        let client = ConnectOptions::new().request_timeout(None).connect(url).await?;
        Ok(Self { client, size: request, _server })
    }
}

impl Contender for Bare {
    fn add(&self, actor: usize, n: u64) -> BoxFuture<'_, Result<u64>> {
        Box::pin(async move {
            value(&self.client.request(SUBJECT, message(actor, n, self.size).into()).await?.payload)
        })
    }
}
