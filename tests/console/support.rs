//! Calling the console as its page does, and work and actors for it to show.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use http::{Request, Response, StatusCode};
use serde::{Deserialize, Serialize};
pub(crate) use serde_json::{Value, json};
use tower_service::Service;
pub(crate) use workhive::console::{Console, Permission};
pub(crate) use workhive::scheduler::*;
pub(crate) use workhive::{Actor, Hive, Supervisor, Worker};

pub(crate) use crate::common::*;

pub(crate) async fn send(console: &Console, request: http::request::Builder) -> Response<String> {
    console.clone().call(request.body(()).unwrap()).await.unwrap()
}

fn json_of(response: Response<String>) -> Value {
    assert_eq!(response.status(), StatusCode::OK, "{}", response.body());
    serde_json::from_str(response.body()).unwrap()
}

pub(crate) async fn read(console: &Console, view: &str) -> Value {
    json_of(send(console, Request::get(format!("/?read={view}"))).await)
}

/// Reads `view` until `holds` is true of it. A view of the hive comes from a thread's samples, which
/// cannot be awaited.
pub(crate) async fn read_until(
    console: &Console,
    view: &str,
    holds: impl Fn(&Value) -> bool,
) -> Value {
    unstuck(eventually(async || holds(&read(console, view).await))).await;
    read(console, view).await
}

pub(crate) async fn act(console: &Console, action: &str) -> Value {
    json_of(send(console, Request::post(format!("/?act={action}"))).await)
}

/// What `pointer` leads to in each item of `list`.
pub(crate) fn each(list: &Value, pointer: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item.pointer(pointer).unwrap().clone()).collect()
}

/// Work that fails with its text until the scheduler's switch is set, and then gives the text.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "charge", output = String)]
pub(crate) struct Charge(pub(crate) String);

pub(crate) fn charge(text: &str) -> WorkRequest<Charge> {
    WorkRequest::once(Charge(text.to_owned()))
}

/// A started scheduler, and the function that mends [`Charge`].
pub(crate) async fn started() -> (Scheduler, impl Fn()) {
    let (scheduler, is_mended) =
        (Scheduler::in_memory().await.unwrap(), Arc::new(AtomicBool::new(false)));
    let mended = is_mended.clone();
    let run = move |Charge(text), _| {
        let is_mended = is_mended.load(Ordering::SeqCst);
        async move {
            if is_mended { Ok(text) } else { Err(WorkError::fail(text.clone()).with_data(&text)) }
        }
    };
    scheduler.register_fn(run).unwrap();
    scheduler.start().await.unwrap();
    (scheduler, move || mended.store(true, Ordering::SeqCst))
}

pub(crate) async fn failed(
    scheduler: &Scheduler,
    request: WorkRequest<Charge>,
) -> Scheduled<Charge> {
    let work = scheduler.schedule(request).await.unwrap();
    work.output().await.unwrap_err();
    work
}

#[derive(Actor)]
pub(crate) struct Warehouse;

#[workhive::jobs]
impl Warehouse {
    pub(crate) async fn count_stock(&mut self, latch: Latch) {
        latch.pass().await;
    }
}

#[derive(Actor)]
pub(crate) struct Checkout(WarehouseHandle);

#[workhive::jobs]
impl Checkout {
    pub(crate) async fn place_order(&mut self, latch: Latch) {
        self.0.count_stock(latch).await.unwrap();
    }
}

/// A `Checkout` that waits for a `Warehouse`, until the gate opens.
pub(crate) async fn stuck_checkout() -> (CheckoutHandle, Gate) {
    let (checkout, (gate, latch)) = (Checkout(Warehouse.spawn()).spawn(), gate());
    checkout.place_order(latch).tell().await.unwrap();
    (checkout, gate.reached().await)
}
