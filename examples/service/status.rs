//! The snapshots of the hive and the scheduler. They take no ticket and send no account a job, so
//! they can be read during an overload.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};
use tokio::time::timeout;
use workhive::scheduler::WorkState::{Backoff, Failed, Pending, Running};
use workhive::scheduler::{Query, WorkInfo};
use workhive::{BoxError, Hive, WorkerInfo};

use crate::bank::Bank;

/// The length of the lists that users can make long.
const SHOWN: usize = 100;

pub(crate) async fn status(State(bank): State<Arc<Bank>>) -> Json<Value> {
    let mut others = Hive::current().snapshot();
    others.retain(|info| info.name() != "account");
    let mut accounts = bank.accounts.snapshot();
    accounts.sort_by_key(|(_, info)| Reverse(info.queued()));
    let busiest = accounts.iter().take(SHOWN).map(|(name, info)| (name.to_string(), worker(info)));

    Json(json!({
        "hive": Value::from_iter(others.iter().map(worker)),
        "accounts": { "live": accounts.len(), "busiest": Value::from_iter(busiest) },
        "streams": bank.backend.events.subscriber_count(),
        // The rest is worth seeing when the store is in trouble.
        "scheduler": scheduler(&bank).await.unwrap_or_else(|why| json!({ "error": why.to_string() })),
    }))
}

/// The oldest work that is unfinished or has failed.
async fn scheduler(bank: &Bank) -> Result<Value, BoxError> {
    let query = Query::all().state(Pending).state(Running).state(Backoff).state(Failed);
    let page = timeout(bank.timeout, bank.backend.scheduler.query(query.limit(SHOWN))).await??;
    Ok(json!({
        "work": Value::from_iter(page.items().iter().map(work)),
        "more": page.next_page().is_some(),
    }))
}

fn worker(info: &WorkerInfo) -> Value {
    json!({
        "name": info.name(),
        "state": format!("{:?}", info.state()),
        "queued": info.queued(),
        "jobs_done": info.jobs_done(),
        "restarts": info.restarts(),
    })
}

fn work(info: &WorkInfo) -> Value {
    json!({
        "id": info.id(),
        "name": info.name(),
        "state": format!("{:?}", info.state()),
        "attempt": info.attempt(),
        "failure": info.failure().map(ToString::to_string),
    })
}
