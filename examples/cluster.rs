//! Counters that are called by key, in one process or in many.
//!
//! ```sh
//! cargo run --example cluster --all-features                                  # alone, three rounds
//! cargo run --example cluster --all-features -- work.db nats://127.0.0.1:4222 # in each terminal
//! ```
//!
//! With a store and NATS, it counts until Ctrl-C. Each line shows which process has each counter.

use std::time::Duration;

use workhive::cluster::{Cluster, Entity};
use workhive::scheduler::Scheduler;
use workhive::{Actor, BoxError};

const PAGES: [&str; 6] = ["home", "shop", "cart", "help", "blog", "jobs"];

#[derive(Actor, Default)]
#[actor(entity = "page", on_start = Self::arrive, on_stop = Self::leave)]
struct Page {
    visits: u64,
}

#[workhive::jobs(remote)]
impl Page {
    /// Gives the number of visits, and the process that has counted them.
    pub fn visit(&mut self) -> (u64, u32) {
        self.visits += 1;
        (self.visits, std::process::id())
    }

    fn arrive(&self) {
        println!("{} starts here", self.key());
    }

    fn leave(&self) {
        println!("{} stops after {} visits", self.key(), self.visits);
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (store, settings, rounds) = match &arguments[..] {
        [] => ("sqlite::memory:", Cluster::builder(), 3),
        [store, nats] => (store.as_str(), Cluster::builder().nats(nats), u64::MAX),
        _ => return Err("give no arguments, or a store and the URL of NATS".into()),
    };
    // The lease is how long the counters of a process that is killed stay away.
    let scheduler = Scheduler::builder().lease(Duration::from_secs(3)).open(store).await?;
    let cluster = settings.build(&scheduler).await?;
    cluster.register(|_key| Page::default())?;
    cluster.start().await?;
    println!("this is process {}", std::process::id());

    tokio::select! {
        () = visit_all(&cluster, rounds) => {}
        interrupted = tokio::signal::ctrl_c() => interrupted?,
    }
    // The other processes take the counters at once, and none of their calls fails.
    Ok(cluster.shutdown(Duration::from_secs(10)).await?)
}

async fn visit_all(cluster: &Cluster, rounds: u64) {
    let mut clock = tokio::time::interval(Duration::from_millis(500));
    for _ in 0..rounds {
        clock.tick().await;
        let mut line = Vec::new();
        for page in PAGES {
            match cluster.entity::<Page>(page).visit().await {
                Ok((visits, process)) => line.push(format!("{page} {visits} on {process}")),
                Err(error) => eprintln!("{error}"),
            }
        }
        println!("{}", line.join(", "));
        clock.reset();
    }
}
