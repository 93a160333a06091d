//! An actor with jobs, a message and a timer. Run it with `cargo run --example counter`.

use std::time::Duration;

use workhive::{Actor, Error, Exit, Handler, Message, Recipient, Terminate};

#[derive(Actor, Default)]
#[actor(name = "counter", capacity = 1024, on_stop = Self::report)]
struct Counter {
    total: u64,
}

// Each `pub` method is a job, and becomes a method of `CounterHandle`.
#[workhive::jobs]
impl Counter {
    /// Adds `n` and returns the new total.
    pub fn add(&mut self, n: u64) -> u64 {
        self.total += n;
        self.total
    }

    fn report(&self, exit: &Exit) {
        println!("the counter stops at {}, because {exit}", self.total);
    }
}

/// Starts again from zero, and replies with the old total.
#[derive(Message)]
#[message(reply = u64)]
struct Reset;

impl Handler<Reset> for Counter {
    async fn handle(&mut self, _: Reset) -> u64 {
        std::mem::take(&mut self.total)
    }
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let counter = Counter::default().spawn();

    // Send a job and move on, or wait for its result.
    counter.add(40).tell().await?;
    println!("40 + 2 = {}", counter.add(2).await?);

    // A recipient knows the message, and not the actor behind it.
    let resets: Recipient<Reset> = counter.recipient();
    println!("reset from {}", resets.send(Reset).await?);

    // Any call can be sent later, or again and again.
    let ticks = counter.add(1).every(Duration::from_millis(100));
    tokio::time::sleep(Duration::from_millis(350)).await;
    ticks.cancel();

    counter.terminate(Terminate::Drain).await;
    Ok(())
}
