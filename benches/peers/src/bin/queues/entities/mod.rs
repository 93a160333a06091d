//! A deposit that must also send a receipt: as a job of a durable entity, and as one transaction.

mod durable;
mod transactions;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use async_trait::async_trait;
use futures::future::try_join_all;
use workhive_peers::Align::{Left, Right};
use workhive_peers::stats::median;
use workhive_peers::{Table, figure};

use self::durable::Durable;
use self::transactions::Transactions;
use crate::database::Site;

const SAMPLE: Duration = Duration::from_secs(1);
const KEYS: u64 = 10_000;
const MANY_KEYS: u64 = 1_000_000;

#[async_trait]
trait Bank: Send + Sync {
    /// Adds 1 to an account, and stores a receipt to be sent. It returns once both are on the disk.
    async fn deposit(&self, account: u64) -> Result<()>;

    /// The sum of the balances, and the number of receipts, as the database has them.
    async fn totals(&self) -> Result<(i64, i64)>;
}

pub async fn run(site: &Site, rounds: u64) -> Result<Table> {
    let url = site.fresh_database().await?;
    let durable = Arc::new(Durable::open(&url).await?);
    durable.store_accounts(0..KEYS).await?;
    durable.start_accounts(KEYS).await?;
    let mut banks: Vec<Arc<dyn Bank>> = vec![durable.clone()];
    let pools = Transactions::open(&url, KEYS).await?;
    let sizes = Vec::from_iter(pools.iter().map(Transactions::size));
    banks.extend(pools.into_iter().map(|pool| Arc::new(pool) as _));

    let titles = ["calls a second", "entities", "transactions", "its best pool", "ratio"];
    let mut table = Table::new(titles.into_iter().zip([Left, Right, Right, Right, Right]));
    for (row, callers, keys) in [
        ("64 callers, 10,000 keys", 64, KEYS),
        ("64 callers, one key", 64, 1),
        ("one caller, 10,000 keys", 1, KEYS),
    ] {
        let mut rates = vec![Vec::new(); banks.len()];
        // The first round only warms up.
        for round in 0..=rounds {
            for (bank, rates) in banks.iter().zip(&mut rates) {
                rates.extend(Some(sample(bank, callers, keys).await?).filter(|_| round > 0));
            }
        }
        let best = (1..banks.len())
            .max_by(|a, b| median(&rates[*a]).total_cmp(&median(&rates[*b])))
            .unwrap_or(1);
        table.push(vec![
            row.to_owned(),
            figure(median(&rates[0])),
            figure(median(&rates[best])),
            sizes[best - 1].to_string(),
            ratio(&rates[0], &rates[best]),
        ]);
    }

    // Each call loads its entity, since hardly any are allowed to stay alive.
    durable.shut_down().await?;
    let cold = Arc::new(Durable::open_with_few_alive(&url).await?);
    let (bank, mut rates): (Arc<dyn Bank>, _) = (cold.clone(), Vec::new());
    for (row, stored) in
        [("each call loads, 10,000 stored", KEYS), ("each call loads, 1,000,000 stored", MANY_KEYS)]
    {
        cold.store_accounts(KEYS..stored).await?;
        let mut these = Vec::new();
        for _ in 0..rounds {
            these.push(sample(&bank, 64, stored).await?);
        }
        let to_small =
            rates.first().map(|small: &Vec<f64>| ratio(&these, small)).unwrap_or_default();
        table.push(vec![
            row.to_owned(),
            figure(median(&these)),
            String::new(),
            String::new(),
            to_small,
        ]);
        rates.push(these);
    }
    cold.shut_down().await?;
    Ok(table)
}

fn ratio(ours: &[f64], theirs: &[f64]) -> String {
    format!(
        "{:.2}×",
        median(&Vec::from_iter(ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs)))
    )
}

/// Calls a second, from callers that each make one call after another to random accounts.
async fn sample(bank: &Arc<dyn Bank>, callers: usize, keys: u64) -> Result<f64> {
    let before = bank.totals().await?;
    let began = Instant::now();
    let callers = (0..callers).map(|_| {
        let bank = bank.clone();
        tokio::spawn(async move {
            let mut calls = 0;
            while began.elapsed() < SAMPLE {
                bank.deposit(fastrand::u64(..keys)).await?;
                calls += 1;
            }
            anyhow::Ok(calls)
        })
    });
    let calls: i64 = try_join_all(callers).await?.into_iter().sum::<Result<_>>()?;
    let elapsed = began.elapsed();
    ensure!(
        bank.totals().await? == (before.0 + calls, before.1 + calls),
        "the database does not match the calls"
    );
    Ok(calls as f64 / elapsed.as_secs_f64())
}
