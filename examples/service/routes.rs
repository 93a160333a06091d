//! From HTTP to jobs and back.

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::routing::get;
use axum::{Json, Router};
use futures::stream;
use serde::Deserialize;
use workhive::Hive;
use workhive::console::Console;

use crate::account::{Paid, Totals};
use crate::bank::Bank;
use crate::ledger::Deposit;
use crate::name::Name;
use crate::problem::Problem;
use crate::status::status;

const MAX_STREAMS: usize = 100;

/// How many events a stream holds for a slow reader.
const BACKLOG: usize = 1024;

pub(crate) fn router(bank: Bank) -> Router {
    let console = Console::new().hive(Hive::current()).scheduler(bank.backend.scheduler.clone());
    Router::new()
        .nest_service("/console", console.allow_actions())
        .route("/accounts/{account}", get(totals))
        .route("/accounts/{account}/deposits/{id}", get(find).put(deposit))
        .route("/events", get(events))
        .route("/status", get(status))
        .layer(DefaultBodyLimit::max(1024))
        .with_state(Arc::new(bank))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Payment {
    amount: i64,
}

async fn deposit(
    State(bank): State<Arc<Bank>>,
    Path((name, id)): Path<(Name, Name)>,
    Json(Payment { amount }): Json<Payment>,
) -> Result<(StatusCode, Json<Deposit>), Problem> {
    if amount < 1 {
        let why = "the amount must be at least 1";
        return Err(Problem::Rejected(StatusCode::UNPROCESSABLE_ENTITY, why));
    }
    Ok(match bank.ask(&name, |account, permit| account.deposit(id, amount, permit)).await? {
        Paid::Now(deposit) => (StatusCode::CREATED, Json(deposit)),
        Paid::Earlier(deposit) => (StatusCode::OK, Json(deposit)),
    })
}

async fn find(
    State(bank): State<Arc<Bank>>,
    Path((name, id)): Path<(Name, Name)>,
) -> Result<Json<Deposit>, Problem> {
    bank.ask(&name, |account, permit| account.find(id, permit)).await.map(Json)
}

async fn totals(
    State(bank): State<Arc<Bank>>,
    Path(name): Path<Name>,
) -> Result<Json<Totals>, Problem> {
    bank.ask(&name, |account, permit| account.totals(permit)).await.map(Json)
}

/// Streams the deposits from now on. No account waits for a slow reader: once that has missed an
/// event its stream ends, so that it never sees a gap without knowing.
async fn events(State(bank): State<Arc<Bank>>) -> Result<impl IntoResponse, Problem> {
    let topic = &bank.backend.events;
    if topic.subscriber_count() >= MAX_STREAMS {
        return Err(Problem::Unavailable("too many streams are open"));
    }
    let events = stream::unfold(topic.stream(BACKLOG), async |mut deposits| {
        let deposit = deposits.recv().await.filter(|_| deposits.missed() == 0)?;
        Some((Event::default().event("deposit").json_data(deposit), deposits))
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::default()))
}
