//! A supervisor mends a crash, and no other job is lost. Run it with
//! `cargo run --example supervision`.

use std::time::Duration;

use workhive::{Actor, Error, Exit, Strategy, Supervisor, Terminate};

/// Stands for a connection, which a bad query leaves in an unknown state.
#[derive(Actor)]
#[actor(on_start = Self::connect, on_stop = Self::disconnect)]
struct Database;

#[workhive::jobs]
impl Database {
    pub fn price(&self, item: &'static str) -> u32 {
        match item {
            "tea" => 3,
            "cake" => 5,
            _ => panic!("no price for {item}"),
        }
    }

    fn connect(&self) {
        println!("database: connected");
    }

    fn disconnect(&self, exit: &Exit) {
        println!("database: disconnected, because {exit}");
    }
}

/// Holds what the database told it, so it must start afresh whenever the database does.
#[derive(Actor)]
#[actor(on_start = Self::print, on_stop = Self::discard)]
struct Menu {
    database: DatabaseHandle,
}

impl Menu {
    async fn print(&self) -> Result<(), Error> {
        println!("menu: tea for {}", self.database.price("tea").await?);
        Ok(())
    }

    fn discard(&self, exit: &Exit) {
        println!("menu: discarded, because {exit}");
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    // When a child fails, the children that were added after it restart too.
    let cafe = Supervisor::builder()
        .strategy(Strategy::RestForOne)
        .max_restarts(3, Duration::from_secs(60))
        .backoff(Duration::from_millis(50), Duration::from_secs(5))
        .spawn();
    let database = cafe.supervise(|| Database);
    let menu = cafe.supervise({
        let database = database.clone();
        move || Menu { database: database.clone() }
    });
    menu.call((), |_, ()| println!("the cafe is open")).await?;

    // The second job waits in the mailbox, and runs on the new connection.
    let (soup, cake) = (database.price("soup").start(), database.price("cake").start());
    let (soup, cake) = (soup.await, cake.await?);
    menu.call((), |_, ()| println!("the cafe is open again")).await?;
    println!("soup: {:?}, cake: {cake}", soup.map_err(|error| error.kind()));

    // The children stop before their supervisor, the newest first.
    cafe.terminate(Terminate::Drain).await;
    Ok(())
}
