//! Retrying, cancelling, pausing and resuming. The page retries or cancels much work with many
//! requests, each of which takes one batch.

use serde_json::{Value, json};

use super::filter;
use super::lists::UNFINISHED;
use crate::console::params::Params;
use crate::console::response::Problem;
use crate::scheduler::{Pause, Query, Scheduler, WorkInfo, WorkState};

const BATCH: usize = 500;

const RETRIABLE: [WorkState; 3] = [WorkState::Failed, WorkState::Cancelled, WorkState::Backoff];

/// The work that the parameters choose for `action`, and its states. `None` if the action applies
/// to none of the chosen states.
fn chosen(action: &str, params: &Params) -> Result<Option<(Query, Vec<WorkState>)>, Problem> {
    let (possible, default): (&[_], &[_]) = match action {
        "cancel" => (&UNFINISHED, &UNFINISHED),
        "retry" if params.get("ids").is_some() => (&RETRIABLE, &RETRIABLE),
        // Work that somebody has cancelled is revived only when it is named.
        "retry" => (&RETRIABLE, &[WorkState::Failed]),
        _ => return Err(Problem::not_found("such action")),
    };
    let mut states =
        Some(filter::states(params)?).filter(|it| !it.is_empty()).unwrap_or(default.into());
    states.retain(|state| possible.contains(state));
    let query = filter::query(params, &states)?;
    Ok((!states.is_empty()).then_some((query, states)))
}

/// How much work an action would change, and the newest of it. The viewer confirms that, and the
/// page then leaves all newer work alone.
pub(super) async fn count(scheduler: &Scheduler, params: &Params) -> Result<Value, Problem> {
    let (mut count, mut newest) = (0, None);
    if let Some((query, _)) = chosen(params.get("for").unwrap_or_default(), params)? {
        newest = scheduler
            .query(query.clone().newest_first().limit(1))
            .await?
            .items()
            .first()
            .map(WorkInfo::id);
        if let Some(newest) = newest {
            count = scheduler.counts(query.before((i64::from(newest) + 1).into())).await?.total();
        }
    }
    Ok(json!({ "count": count, "newest": newest }))
}

pub(super) async fn take(
    scheduler: &Scheduler,
    action: &str,
    params: &Params,
) -> Result<Value, Problem> {
    let pause = || match params.get("kind") {
        Some("*") => Ok(Pause::All),
        Some(kind) => Ok(Pause::from(kind)),
        None => Err(Problem::bad_request("name a kind, or `*` for all work")),
    };
    let done = match action {
        "pause" => outcome(scheduler.pause(pause()?).await?.into()),
        "resume" => outcome(scheduler.resume(pause()?).await?.into()),
        _ => change_batch(scheduler, action, params).await?,
    };
    let kind = params.get("kind");
    tracing::info!(action, ?kind, changed = done["changed"].as_u64(), "an action in the console");
    Ok(done)
}

fn outcome(changed: usize) -> Value {
    json!({ "changed": changed, "refused": 0, "reason": null, "after": null })
}

async fn change_batch(
    scheduler: &Scheduler,
    action: &str,
    params: &Params,
) -> Result<Value, Problem> {
    if params.get("ids").or(params.get("before")).is_none() {
        return Err(Problem::bad_request("give `ids`, or a filter with `before`"));
    }
    let Some((query, states)) = chosen(action, params)? else { return Ok(outcome(0)) };
    let page = scheduler.query(query.limit(BATCH)).await?;
    let batch = Query::all().ids(page.items().iter().map(WorkInfo::id));
    let batch = states.into_iter().fold(batch, Query::state);
    let mut done = match action {
        "cancel" => outcome(scheduler.cancel(batch).await?),
        _ => {
            let report = scheduler.retry_all(batch).await?;
            let reason = report.reasons().first().map(ToString::to_string);
            json!({ "changed": report.retried(), "refused": report.refused(), "reason": reason })
        }
    };
    done["after"] = json!(page.next_page().and(page.items().last()).map(WorkInfo::id));
    Ok(done)
}
