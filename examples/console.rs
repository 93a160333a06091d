//! A shop with things going wrong in it, to try the console and the command line on.
//!
//! ```sh
//! cargo run --example console --all-features
//! ```
//!
//! Some invoices fail, one kind of work has no worker, an actor panics now and then, and a report is
//! stuck behind a warehouse that never answers. The arguments are the store and the port.

use std::time::Duration;
use std::{env, future};

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use workhive::console::Console;
use workhive::scheduler::{
    Backoff, Chain, ExistingPeriodic, Scheduler, SchedulerError, Work, WorkContext, WorkError,
    WorkRequest, WorkResult,
};
use workhive::{Actor, BoxError, Error, Hive, Supervisor};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Work, Serialize, Deserialize)]
#[work(id = "billing.send-invoice", output = String)]
struct SendInvoice {
    order: u64,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "shipping.pack")]
struct Pack {
    order: u64,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "mail.confirm-order")]
struct Confirm {
    order: u64,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "search.reindex")]
struct Reindex;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "reports.export")]
struct Export;

async fn take_a_while() {
    sleep(Duration::from_millis(fastrand::u64(50..400))).await;
}

async fn send_invoice(SendInvoice { order }: SendInvoice, _: WorkContext) -> WorkResult<String> {
    take_a_while().await;
    match fastrand::u8(..100) {
        0..2 => Err(WorkError::fail(format!("order {order} has no billing address"))),
        2..14 => Err(WorkError::retry("the payment gateway answered with status 503")),
        _ => Ok(format!("receipt {order}")),
    }
}

async fn succeed<W>(_: W, _: WorkContext) -> WorkResult {
    take_a_while().await;
    Ok(())
}

#[derive(Actor, Default)]
struct Cart {
    items: u64,
}

#[workhive::jobs]
impl Cart {
    pub async fn add(&mut self, order: u64) {
        take_a_while().await;
        assert!(order % 500 != 20, "order {order} has a negative price");
        self.items += 1;
    }
}

#[derive(Actor)]
struct Warehouse;

#[workhive::jobs]
impl Warehouse {
    pub async fn count_stock(&mut self) -> u64 {
        future::pending().await
    }
}

#[derive(Actor)]
struct Reports {
    warehouse: WarehouseHandle,
}

#[workhive::jobs]
impl Reports {
    pub async fn stock_report(&mut self) -> Result<u64, Error> {
        self.warehouse.count_stock().await
    }
}

async fn start_scheduler(store: &str) -> Result<Scheduler, SchedulerError> {
    let scheduler = Scheduler::open(store).await?;
    scheduler.register_fn(send_invoice)?.concurrency(2);
    scheduler.register_fn(succeed::<Pack>)?;
    scheduler.register_fn(succeed::<Confirm>)?.rate(1_000, 60 * SECOND);
    scheduler.register_fn(succeed::<Reindex>)?;
    scheduler.start().await?;
    let reindex = WorkRequest::cron(Reindex, "*/5 * * * *", "UTC");
    scheduler.schedule(reindex.unique("reindex", ExistingPeriodic::Update)).await?;
    scheduler.schedule(WorkRequest::once(Export)).await?;
    Ok(scheduler)
}

fn checkout(order: u64) -> Chain {
    let invoice = WorkRequest::once(SendInvoice { order }).tag(format!("shop-{}", order % 3));
    let invoice = invoice.backoff(Backoff::linear(5 * SECOND).max_attempts(2));
    Chain::begin_with(invoice)
        .then(WorkRequest::once(Pack { order }))
        .then(WorkRequest::once(Confirm { order }))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let mut args = env::args().skip(1);
    let store = args.next().unwrap_or(":memory:".to_owned());
    let port: u16 = args.next().map_or(Ok(7070), |port| port.parse())?;
    let scheduler = start_scheduler(&store).await?;

    let console = Console::new().hive(Hive::current()).scheduler(scheduler.clone()).allow_actions();
    let server = console.bind(([127, 0, 0, 1], port)).await?;
    println!("the console is at http://{}/", server.address());
    tokio::spawn(server.run());

    let shop = Supervisor::builder().name("shop").spawn();
    let carts = Vec::from_iter((0..40).map(|_| shop.supervise(Cart::default)));
    let warehouse = shop.supervise(|| Warehouse);
    let reports = shop.supervise(move || Reports { warehouse: warehouse.clone() });
    for _ in 0..3 {
        reports.stock_report().tell().await?;
    }

    let began = Instant::now();
    for order in 1.. {
        carts[order as usize % carts.len()].add(order).tell().await?;
        scheduler.schedule(checkout(order)).await?;
        // Orders come in waves.
        let a_second = 5.5 + 3.0 * (began.elapsed().as_secs_f64() / 45.0).sin();
        sleep(SECOND.mul_f64(2.0 * fastrand::f64() / a_second)).await;
    }
    Ok(())
}
