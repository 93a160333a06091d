//! A bank that loses no money, however it is stopped.
//!
//! ```sh
//! cargo run --example bank --features cluster   # kill it at any moment, and run it again
//! ```
//!
//! It checks its books, makes transfers for three seconds, and checks them again. The store is
//! `bank.db`, or the first argument.

mod account;

use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::BoxError;
use workhive::cluster::Cluster;
use workhive::scheduler::Scheduler;

use self::account::{Account, SendReceipt};

const HOLDERS: [&str; 5] = ["alice", "bob", "carol", "dave", "erin"];
const FIRST_DEPOSIT: u64 = 10_000;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let store = std::env::args().nth(1).unwrap_or_else(|| "bank.db".to_owned());
    let scheduler = Scheduler::open(store).await?;
    scheduler.register_fn(async |receipt: SendReceipt, _| {
        let SendReceipt { from, to, amount, reference } = receipt;
        println!("receipt {reference}: {from} paid {to} {amount}");
        Ok(())
    })?;
    scheduler.start().await?;
    let cluster = Cluster::builder().build(&scheduler).await?;
    cluster.register(|_key| Account::default())?;
    cluster.start().await?;

    for holder in HOLDERS {
        cluster.entity::<Account>(holder).open(FIRST_DEPOSIT).await?;
    }
    check_books(&scheduler, &cluster).await?;

    let began = Instant::now();
    while began.elapsed() < Duration::from_secs(3) {
        let mut holders = HOLDERS;
        fastrand::shuffle(&mut holders);
        let reference = format!("{:016x}", fastrand::u64(..));
        let transfer = cluster.entity::<Account>(holders[0]).transfer(
            holders[1].to_owned(),
            fastrand::u64(1..5_000),
            reference.clone(),
        );
        // With this key, a customer who heard nothing could safely ask again.
        if let Err(refusal) = transfer.idempotency_key(reference).await? {
            println!("{} has {refusal}", holders[0]);
        }
        sleep(Duration::from_millis(100)).await;
    }

    check_books(&scheduler, &cluster).await?;
    scheduler.shutdown(Duration::from_secs(5)).await?;
    Ok(cluster.shutdown(Duration::from_secs(5)).await?)
}

async fn check_books(scheduler: &Scheduler, cluster: &Cluster) -> Result<(), BoxError> {
    let (mut total, mut interest) = (0, 0);
    for holder in HOLDERS {
        // Money that is on its way to this account is in no balance yet.
        while let Some(stored) = scheduler.stored_entity("account", holder).await?
            && stored.pending.iter().any(|call| call.method == "deposit")
        {
            sleep(Duration::from_millis(10)).await;
        }
        let statement = cluster.entity::<Account>(holder).statement().await?;
        (total, interest) = (total + statement.0, interest + statement.1);
    }
    let deposits = FIRST_DEPOSIT * HOLDERS.len() as u64;
    if total != deposits + interest {
        return Err(
            format!("the accounts hold {total}, but {} came in", deposits + interest).into()
        );
    }
    println!("the books balance: {deposits} deposited + {interest} interest = {total}");
    Ok(())
}
