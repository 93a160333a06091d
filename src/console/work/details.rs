//! The page of one piece of work.

use std::sync::Arc;

use serde_json::{Value, json};

use super::filter::parse_id;
use super::lists::row;
use crate::console::params::Params;
use crate::console::response::{Problem, millis};
use crate::scheduler::{AttemptInfo, Scheduler, WorkFailure};

/// About how much of a chain is drawn.
const CHAIN_PART: usize = 40;

/// How many characters of a stored value are sent.
const LONGEST_VALUE: usize = 100_000;

type Redactor = dyn Fn(&str, &str) -> String + Send + Sync;

/// What is shown of payloads, outputs, progress, failures' data and entities' states.
#[derive(Clone, Default)]
pub(crate) enum Redact {
    #[default]
    Nothing,
    Hide,
    With(Arc<Redactor>),
}

impl Redact {
    /// The value goes as text, since a JavaScript number cannot hold every JSON number.
    pub(super) fn apply(&self, kind: &str, json: &str) -> Value {
        let mut text = match self {
            Self::Nothing => json.to_owned(),
            Self::Hide => return json!({ "text": null, "is_cut": false }),
            Self::With(redact) => redact(kind, json),
        };
        let cut_at = text.char_indices().nth(LONGEST_VALUE).map(|(at, _)| at);
        text.truncate(cut_at.unwrap_or(text.len()));
        json!({ "text": text, "is_cut": cut_at.is_some() })
    }
}

pub(super) async fn view(
    scheduler: &Scheduler,
    params: &Params,
    redact: &Redact,
) -> Result<Value, Problem> {
    let id = parse_id(params.get("id").unwrap_or_default())?;
    let details = scheduler.details(id).await?;
    let (work, chain) = (details.info(), scheduler.chain_around(id, CHAIN_PART).await?);
    let value = |json: Option<&str>| json.map(|json| redact.apply(work.kind(), json));
    let steps = chain
        .work
        .iter()
        .map(|it| json!({ "id": it.id(), "kind": it.kind(), "state": it.state() }));
    Ok(json!({
        "work": row(work),
        "explanation": details.explanation(),
        "priority": work.priority(),
        "expires_at": work.expires_at().map(millis),
        "error": work.failure().map(WorkFailure::message),
        "payload": value(Some(details.payload())),
        "output": value(work.output_json()),
        "progress": value(work.progress_json()),
        "error_data": value(work.failure().and_then(WorkFailure::data_json)),
        "attempts": Value::from_iter(details.history().iter().rev().map(attempt)),
        "chain": { "steps": Value::from_iter(steps), "edges": chain.edges, "is_cut": chain.is_cut },
    }))
}

fn attempt(attempt: &AttemptInfo) -> Value {
    json!({
        "attempt": attempt.attempt(),
        "process": attempt.process().map(ToString::to_string),
        "started_at": millis(attempt.started_at()),
        "seconds": attempt.duration().map(|duration| duration.as_secs_f64()),
        "outcome": attempt.outcome(),
        "error": attempt.error(),
    })
}
