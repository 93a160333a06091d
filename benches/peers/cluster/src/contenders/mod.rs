//! Each contender has 64 counters in a process of its own, and adds to one with each call.

mod kameo;
mod nats;
mod ractor;
pub mod workhive;

use std::sync::Arc;

use anyhow::{Result, bail};
use futures::future::BoxFuture;

pub const ACTORS: usize = 64;

const ALL: [&str; 5] = ["workhive", "nats", "ractor", "kameo", "workhive-local"];

pub trait Contender: Send + Sync {
    /// Gives the counter's new total.
    fn add(&self, actor: usize, n: u64) -> BoxFuture<'_, Result<u64>>;
}

pub async fn start(
    chosen: &[String],
    threads: usize,
    nats: &str,
) -> Result<Vec<(&'static str, Arc<dyn Contender>)>> {
    if let Some(unknown) = chosen.iter().find(|name| !ALL.contains(&name.as_str())) {
        bail!("there is no contender {unknown:?}; choose from {ALL:?}");
    }
    let (ours, sizes) = workhive::Entities::remote(threads, nats).await?;
    let mut contenders: Vec<(_, Arc<dyn Contender>)> = vec![(ALL[0], Arc::new(ours))];
    for name in
        ALL[1..].iter().filter(|name| chosen.is_empty() || chosen.iter().any(|it| it == *name))
    {
        contenders.push((
            name,
            match *name {
                "nats" => Arc::new(nats::Bare::start(threads, nats, sizes).await?),
                "ractor" => Arc::new(ractor::Remote::start(threads).await?),
                "kameo" => Arc::new(kameo::Remote::start(threads).await?),
                _ => Arc::new(workhive::Entities::local().await?),
            },
        ));
    }
    Ok(contenders)
}

pub async fn serve(contender: &str, arguments: &[String]) -> Result<()> {
    match (contender, arguments) {
        ("workhive", [store, nats, lease]) => workhive::serve(store, nats, lease.parse()?).await,
        ("nats", [nats, size]) => nats::serve(nats, size.parse()?).await,
        ("ractor", []) => ractor::serve().await,
        ("kameo", []) => kameo::serve().await,
        _ => bail!("no server takes these arguments"),
    }
}
