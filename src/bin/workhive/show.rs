//! `workhive show`.

use workhive::scheduler::{AttemptInfo, Scheduler, WorkDetails, WorkFailure, WorkId, WorkInfo};

use crate::output::{BOLD, DIM, Output, PLAIN, RED, style_of};
use crate::table::{Cell, Table};
use crate::text::{in_words, local_time};
use crate::{Result, json, list};

pub(crate) async fn run(scheduler: &Scheduler, id: WorkId, out: &mut Output) -> Result {
    let details = scheduler.details(id).await?;
    if out.is_json { out.json(&as_json(&details)?) } else { print(&details, out) }
}

fn as_json(details: &WorkDetails) -> Result<json::Object> {
    let relatives = |all: &[WorkInfo]| {
        let brief = |it: &WorkInfo| serde_json::json!({ "id": it.id(), "kind": it.kind(), "state": it.state() });
        Vec::from_iter(all.iter().map(brief))
    };
    json::work(details.info())?
        .with_stored("payload", Some(details.payload()))?
        .with("explanation", details.explanation())?
        .with("attempts", details.history())?
        .with("parents", &relatives(details.parents()))?
        .with("children", &relatives(details.children()))?
        .with("has_more_relatives", &details.has_more_relatives())
}

fn print(details: &WorkDetails, out: &mut Output) -> Result {
    let work = details.info();
    out.part(BOLD, &format!("Work {}, {}: ", work.id(), work.kind()))?;
    out.line(style_of(work.state()), &work.state().to_string())?;
    details.explanation().iter().try_for_each(|sentence| out.line(PLAIN, sentence))?;
    out.line(PLAIN, "")?;
    for (title, value) in facts(details) {
        // An error with a backtrace has several lines. Each is indented, so none can pass for a fact.
        for (index, line) in value.iter().flat_map(|value| value.lines()).enumerate() {
            out.part(DIM, &format!("{:<12}", if index == 0 { title } else { "" }))?;
            out.line(if title == "error" { RED } else { PLAIN }, line)?;
        }
    }
    if !details.history().is_empty() {
        heading("Attempts", out)?;
        let mut table = Table::new(&["attempt", "outcome", "began", "took", "process", "error"]);
        table.print(details.history().iter().map(attempt_row), out)?;
    }
    for (title, relatives) in [("Parents", details.parents()), ("Children", details.children())] {
        if !relatives.is_empty() {
            heading(title, out)?;
            list::new_table().print(relatives.iter().map(list::row), out)?;
        }
    }
    if details.has_more_relatives() {
        out.line(DIM, "It has more parents or children than are shown.")?;
    }
    Ok(())
}

fn heading(title: &str, out: &mut Output) -> Result {
    out.line(PLAIN, "")?;
    out.line(BOLD, title)
}

fn facts(details: &WorkDetails) -> [(&'static str, Option<String>); 14] {
    let (work, failure) = (details.info(), details.info().failure());
    [
        ("name", work.name().map(str::to_owned)),
        ("key", work.key().map(str::to_owned)),
        ("tags", Some(work.tags().join(", "))),
        ("schedule", work.schedule().map(ToString::to_string)),
        ("priority", (work.priority() != 0).then(|| work.priority().to_string())),
        ("scheduled", Some(local_time(work.scheduled_at()))),
        ("due", work.next_run().map(local_time)),
        ("deadline", work.expires_at().map(local_time)),
        ("finished", work.finished_at().map(local_time)),
        ("payload", Some(json::on_one_line(details.payload()))),
        ("progress", work.progress_json().map(json::on_one_line)),
        ("output", work.output_json().map(json::on_one_line)),
        ("error", failure.map(ToString::to_string)),
        ("error data", failure.and_then(WorkFailure::data_json).map(json::on_one_line)),
    ]
}

fn attempt_row(attempt: &AttemptInfo) -> Vec<Cell> {
    vec![
        Cell::number(attempt.attempt()),
        Cell::text(attempt.outcome().map_or("running".to_owned(), |outcome| outcome.to_string())),
        Cell::text(local_time(attempt.started_at())),
        Cell::number(attempt.duration().map(in_words).unwrap_or_default()),
        Cell::optional(attempt.process()),
        Cell::optional(attempt.error()).styled(RED),
    ]
}
