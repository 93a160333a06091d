//! The snapshots of the hive and the scheduler. They take no permit and send no account a job, so
//! they can be read during an overload.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};
use tokio::time::timeout;
use workhive::scheduler::Query;
use workhive::scheduler::WorkState::{Backoff, Failed};
use workhive::{BoxError, Hive, WorkerInfo};

use crate::bank::Bank;

/// The most entries shown of each list that users can make long.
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
        // If the store fails, still show the rest of the status.
        "scheduler": scheduler(&bank).await.unwrap_or_else(|why| json!({ "error": why.to_string() })),
    }))
}

/// How much work is in each state, and the oldest that has gone wrong. Both read the whole table,
/// so this route is for operators and not for the public.
async fn scheduler(bank: &Bank) -> Result<Value, BoxError> {
    let scheduler = &bank.backend.scheduler;
    let troubled = Query::all().state(Backoff).state(Failed).limit(SHOWN);
    let read =
        async { tokio::try_join!(scheduler.counts(Query::all()), scheduler.query(troubled)) };
    let (counts, troubled) = timeout(bank.timeout, read).await??;
    Ok(json!({ "counts": counts, "troubled": troubled.items() }))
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
