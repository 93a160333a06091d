//! Pages of work, and of periodic work.

use std::time::SystemTime;

use serde_json::{Value, json};

use super::filter;
use crate::console::params::Params;
use crate::console::response::{Problem, millis};
use crate::scheduler::{Page, Scheduler, Wait, WorkInfo, WorkState};

const PAGE: usize = 50;

/// How many characters of an error a list shows.
const SHORT_ERROR: usize = 300;

const UPCOMING_RUNS: usize = 3;

pub(super) const UNFINISHED: [WorkState; 4] =
    [WorkState::Pending, WorkState::Backoff, WorkState::Blocked, WorkState::Running];

pub(super) async fn page(scheduler: &Scheduler, params: &Params) -> Result<Value, Problem> {
    let query = filter::query(params, &filter::states(params)?)?;
    Ok(page_json(&scheduler.query(query.newest_first().limit(PAGE)).await?, row))
}

pub(super) async fn periodic(scheduler: &Scheduler, params: &Params) -> Result<Value, Problem> {
    let query = filter::query(params, &UNFINISHED)?.periodic();
    let page = scheduler.query(query.newest_first().limit(PAGE)).await?;
    Ok(page_json(&page, |work| {
        let after = SystemTime::now().max(work.next_run().unwrap_or(SystemTime::UNIX_EPOCH));
        let later = work.schedule().into_iter().flat_map(|schedule| schedule.runs_after(after));
        let mut row = row(work);
        row["runs"] =
            work.next_run().into_iter().chain(later).take(UPCOMING_RUNS).map(millis).collect();
        row
    }))
}

fn page_json(page: &Page, row: impl Fn(&WorkInfo) -> Value) -> Value {
    let older = page.next_page().and(page.items().last()).map(WorkInfo::id);
    json!({ "rows": Value::from_iter(page.items().iter().map(row)), "older": older })
}

/// What a list shows of some work. It has nothing that a console may have to hide.
pub(super) fn row(work: &WorkInfo) -> Value {
    let held_by = work.waits_for().iter().find(|wait| !matches!(wait, Wait::Delay { .. }));
    json!({
        "id": work.id(),
        "kind": work.kind(),
        "state": work.state(),
        "name": work.name(),
        "key": work.key(),
        "tags": work.tags(),
        "attempt": work.attempt(),
        "schedule": work.schedule().map(ToString::to_string),
        "scheduled_at": millis(work.scheduled_at()),
        "next_run": work.next_run().map(millis),
        "finished_at": work.finished_at().map(millis),
        "waits_for": held_by.map(ToString::to_string),
        "error": work.failure().map(|failure| shortened(failure.message())),
    })
}

pub(super) fn shortened(error: &str) -> String {
    match error.char_indices().nth(SHORT_ERROR) {
        Some((end, _)) => format!("{}…", &error[..end]),
        None => error.to_owned(),
    }
}
