//! Callers that each make one call after another, to counters in another process.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures::future::try_join_all;
use workhive_peers::stats::median;
use workhive_peers::{Comparison, Report, Role, Series};

use crate::contenders::{self, ACTORS, Contender};
use crate::process::start_nats;

const SAMPLE: Duration = Duration::from_millis(400);

pub async fn run(chosen: &[String], threads: usize, rounds: u64) -> Result<()> {
    let (_nats, url) = start_nats().await?;
    let contenders = contenders::start(chosen, threads, &url).await?;
    let mut comparisons = Vec::new();
    for (callers, time, latency) in [
        (1, "round-trip", None),
        (64, "call-64", Some("latency-64")),
        (1024, "call-1024", Some("latency-1024")),
    ] {
        let mut samples = vec![Vec::new(); contenders.len()];
        // The first round only warms up.
        for round in 0..=rounds {
            for ((_, contender), samples) in contenders.iter().zip(&mut samples) {
                samples.extend(Some(sample(contender, callers).await?).filter(|_| round > 0));
            }
        }
        let compare = |workload, rivals: &[&str], figure: fn(&(f64, f64)) -> f64| {
            let series = contenders.iter().zip(&samples).map(|(&(contender, _), samples)| {
                let role = match contender {
                    "workhive" => Role::Subject,
                    _ if rivals.contains(&contender) => Role::Rival,
                    _ => Role::Reference,
                };
                Series { contender, role, samples: samples.iter().map(figure).collect() }
            });
            Comparison { workload, threads, unit: "ns", series: series.collect() }
        };
        let peers = ["ractor", "kameo"];
        if callers == 1 {
            comparisons.push(compare("round-trip-to-nats", &["nats"], |sample| sample.0));
        }
        comparisons.push(compare(time, &peers, |sample| sample.0));
        comparisons.extend(latency.map(|latency| compare(latency, &peers, |sample| sample.1)));
    }
    println!("{}", Report::new(comparisons).summary());
    Ok(())
}

/// The time for each call, and the median latency, in nanoseconds.
async fn sample(contender: &Arc<dyn Contender>, callers: usize) -> Result<(f64, f64)> {
    let total = async || {
        anyhow::Ok(
            try_join_all((0..ACTORS).map(|actor| contender.add(actor, 0)))
                .await?
                .iter()
                .sum::<u64>(),
        )
    };
    let (before, began) = (total().await?, Instant::now());
    let callers = (0..callers).map(|caller| {
        let contender = contender.clone();
        tokio::spawn(async move {
            let (mut latencies, mut last) = (Vec::new(), Instant::now());
            while last < began + SAMPLE {
                contender.add(caller % ACTORS, 1).await?;
                let sent = std::mem::replace(&mut last, Instant::now());
                latencies.push((last - sent).as_nanos() as f64);
            }
            anyhow::Ok(latencies)
        })
    });
    let latencies = try_join_all(callers).await?.into_iter().collect::<Result<Vec<_>>>()?.concat();
    let elapsed = began.elapsed();
    ensure!(
        total().await? - before == latencies.len() as u64,
        "the counters do not match the calls"
    );
    Ok((elapsed.as_nanos() as f64 / latencies.len() as f64, median(&latencies)))
}
