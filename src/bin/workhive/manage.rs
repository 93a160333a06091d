//! `workhive schedule`, `pause`, `resume` and `prune`.

use std::io::{self, Read};
use std::time::Duration;

use serde_json::json;
use workhive::scheduler::{Existing, Pause, Placement, ProcessInfo, Query, Scheduler, WorkRequest};

use crate::Result;
use crate::args::ScheduleArgs;
use crate::output::{self, Output};
use crate::text::pieces_of_work;

/// The scheduler's default limit. Reading stops just past it.
const LARGEST_PAYLOAD: u64 = 1 << 20;

pub(crate) async fn schedule(
    scheduler: &Scheduler,
    args: ScheduleArgs,
    out: &mut Output,
) -> Result {
    let payload = if args.payload == "-" { read_payload()? } else { args.payload };
    let mut request =
        WorkRequest::from_json(&args.kind, payload.trim_start_matches('\u{feff}').trim());
    request = request.priority(args.priority).delay(args.delay.unwrap_or_default());
    request = args.at.into_iter().fold(request, WorkRequest::not_before);
    request = args.tags.into_iter().fold(request, WorkRequest::tag);
    request = args.key.into_iter().fold(request, WorkRequest::key);
    if let Some(name) = args.name {
        request = request.unique(name, Existing::Keep);
    }
    let is_run = is_registered(scheduler, &args.kind).await?;
    let work = scheduler.schedule(request).await?;
    let is_new = work.placement() != Some(Placement::Kept);
    if !is_new {
        output::note(format!(
            "work {} has that name and is unfinished, so nothing was stored",
            work.id()
        ));
    } else if !is_run {
        output::warning(format!("no live process has registered {}, so the work waits", args.kind));
    }
    out.outcome(json!({ "id": work.id(), "is_new": is_new }), &work.id().to_string())
}

fn read_payload() -> Result<String> {
    let mut payload = Vec::new();
    if io::stdin().take(LARGEST_PAYLOAD + 1).read_to_end(&mut payload)? as u64 > LARGEST_PAYLOAD {
        return Err(format!("the payload is over the limit of {LARGEST_PAYLOAD} bytes").into());
    }
    String::from_utf8(payload).map_err(|_| "the payload is not UTF-8".into())
}

async fn is_registered(scheduler: &Scheduler, kind: &str) -> Result<bool> {
    Ok(scheduler.processes().await?.iter().flat_map(ProcessInfo::kinds).any(|it| it.kind() == kind))
}

pub(crate) async fn pause(scheduler: &Scheduler, what: Pause, out: &mut Output) -> Result {
    let changed = scheduler.pause(what.clone()).await?;
    if let Pause::Kind(kind) = &what
        && scheduler.query(Query::all().kind(kind).limit(1)).await?.items().is_empty()
        && !is_registered(scheduler, kind).await?
    {
        output::warning(format!(
            "no stored work and no live process has {what}; check its spelling"
        ));
    }
    let sentence =
        if changed { format!("paused {what}") } else { format!("{what} is paused already") };
    out.outcome(json!({ "changed": changed }), &sentence)
}

pub(crate) async fn resume(scheduler: &Scheduler, what: Pause, out: &mut Output) -> Result {
    let changed = scheduler.resume(what.clone()).await?;
    for other in scheduler.pauses().await? {
        // Another kind's pause is worth a word only if it may be the one that was meant.
        if !changed || what == Pause::All || other == Pause::All {
            output::note(format!("{other} is still paused"));
        }
    }
    let sentence =
        if changed { format!("resumed {what}") } else { format!("{what} had no pause of its own") };
    out.outcome(json!({ "changed": changed }), &sentence)
}

pub(crate) async fn prune(scheduler: &Scheduler, age: Duration, out: &mut Output) -> Result {
    let pruned = scheduler.prune(age).await?;
    out.outcome(json!({ "pruned": pruned }), &format!("deleted {}", pieces_of_work(pruned)))
}
