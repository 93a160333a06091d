//! The figures of each kind, and the live processes.

use serde_json::{Value, json};

use super::charts::Charts;
use crate::console::response::{Problem, millis};
use crate::scheduler::{KindInfo, Scheduler};

pub(super) async fn view(scheduler: &Scheduler, charts: &mut Charts) -> Result<Value, Problem> {
    let summary = scheduler.rough_kinds().await?;
    let kind = |kind: &KindInfo| {
        let counts = kind.counts().iter().map(|(state, count)| {
            let is_capped = summary.limit(state).is_some_and(|limit| count >= limit);
            (state.to_string(), json!({ "count": count, "is_capped": is_capped }))
        });
        json!({
            "kind": kind.kind(),
            "counts": Value::from_iter(counts),
            "oldest_due": kind.oldest_due(),
            "processes": kind.processes(),
        })
    };
    charts.update(scheduler, summary.now).await?;
    Ok(json!({
        "kinds": Value::from_iter(summary.kinds.iter().map(kind)),
        "pauses": scheduler.pauses().await?,
        "periods": charts.json(summary.now),
    }))
}

pub(super) async fn processes(scheduler: &Scheduler) -> Result<Value, Problem> {
    let processes = scheduler.processes().await?.into_iter().map(|process| {
        json!({
            "node": process.id().node().to_string(),
            "name": process.id().to_string(),
            "started_at": process.started_at().map(millis),
            "running": process.running(),
            "concurrency": process.concurrency(),
            "kinds": process.kinds(),
        })
    });
    Ok(json!({ "processes": Value::from_iter(processes) }))
}
