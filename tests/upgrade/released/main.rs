//! A service on the released version of workhive. Its arguments are a store's location and schema.
//!
//! It schedules and runs the workload, and prints its reports. When its standard input ends, it
//! waits until all that work has finished, and shuts down.

#[path = "../workload.rs"]
mod workload;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use workhive::scheduler::*;

/// Work that runs from the start of the program to its end, and so must never lose its lease.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "held")]
struct Held;

fn report(line: String) {
    println!("{line}");
}

#[tokio::main]
async fn main() {
    let [_, location, schema] = Vec::from_iter(std::env::args()).try_into().unwrap();
    let (stop, stopped) = watch::channel(false);
    std::thread::spawn(move || {
        std::io::stdin().lines().count();
        stop.send_replace(true);
    });

    let (scheduler, released) = (workload::open(&location, &schema).await, stopped.clone());
    let held = move |Held, cx: WorkContext| {
        report(format!("ran held, attempt {}", cx.attempt()));
        let mut released = released.clone();
        async move {
            released.wait_for(|released| *released).await?;
            Ok(cx.check()?)
        }
    };
    scheduler.register_fn(held).unwrap();
    workload::start(&scheduler, report).await;
    scheduler.schedule(WorkRequest::once(Held).long_running()).await.unwrap();
    report("expect held, attempt 1".to_owned());

    for round in (0..).take_while(|_| !*stopped.borrow()) {
        workload::round(&scheduler, &format!("old {round}"), report).await;
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let is_left = |info: &WorkInfo| !info.is_periodic() && info.kind() != "backlog";
    while scheduler.scheduled().await.unwrap().iter().any(is_left) {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    scheduler.shutdown(Duration::from_secs(10)).await.unwrap();
}
