//! `workhive status`.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::json;
use workhive::scheduler::WorkState::{
    Backoff, Blocked, Cancelled, Failed, Pending, Running, Succeeded,
};
use workhive::scheduler::{KindInfo, Pause, ProcessInfo, RegisteredKind, Scheduler, WorkState};

use crate::output::{Output, PLAIN, YELLOW, style_of};
use crate::table::{Cell, Table};
use crate::text::{in_words, local_time};
use crate::{Result, cluster};

const STATES: [WorkState; 7] = [Pending, Running, Backoff, Blocked, Succeeded, Failed, Cancelled];

pub(crate) async fn run(scheduler: &Scheduler, out: &mut Output) -> Result {
    let (kinds, processes) = (scheduler.kinds().await?, scheduler.processes().await?);
    let pauses = scheduler.pauses().await?;
    let mut warnings = Vec::from_iter(kinds.iter().filter_map(unregistered));
    if pauses.contains(&Pause::All) {
        warnings.push("all work is paused; `workhive resume --all` ends that".to_owned());
    }
    // A role may have been granted the scheduler's tables alone.
    let cluster = scheduler.cluster_status().await.unwrap_or_else(|error| {
        warnings.push(format!("the cluster cannot be read: {error}"));
        None
    });
    warnings.extend(cluster.iter().flat_map(cluster::warnings));
    if out.is_json {
        return out.json(&json!({
            "kinds": kinds,
            "pauses": pauses,
            "processes": processes,
            "cluster": cluster,
            "warnings": warnings,
        }));
    }

    if kinds.is_empty() {
        out.line(PLAIN, "The store has no work.")?;
    }
    let states = STATES.map(|state| state.to_string());
    let titles = ["kind"].into_iter().chain(states.iter().map(String::as_str));
    let titles = Vec::from_iter(titles.chain(["oldest due", "processes", "limits"]));
    Table::new(&titles).print(kinds.iter().map(|kind| kind_row(kind, &processes)), out)?;

    out.line(PLAIN, "")?;
    if processes.is_empty() {
        out.line(
            PLAIN,
            if cluster.is_some() { "No process runs work." } else { "No process is alive." },
        )?;
    }
    Table::new(&["process", "started", "running", "kinds"])
        .print(processes.iter().map(process_row), out)?;
    cluster.iter().try_for_each(|cluster| cluster::print(cluster, out))?;

    if !warnings.is_empty() {
        out.line(PLAIN, "")?;
    }
    warnings.iter().try_for_each(|warning| out.line(YELLOW, &format!("warning: {warning}")))
}

fn unregistered(kind: &KindInfo) -> Option<String> {
    let due = kind.oldest_due().filter(|_| kind.processes() == 0)?;
    Some(format!(
        "{} has due work, and no live process has registered it; work {} has waited {}",
        kind.kind(),
        due.id(),
        in_words(due.waited())
    ))
}

fn kind_row(kind: &KindInfo, processes: &[ProcessInfo]) -> Vec<Cell> {
    let count = |state| match kind.counts().get(state) {
        0 => Cell::number(0),
        count => Cell::number(count).styled(style_of(state)),
    };
    // Processes can differ in their limits, as during a deploy.
    let registered =
        processes.iter().flat_map(ProcessInfo::kinds).filter(|it| it.kind() == kind.kind());
    let limits = Vec::from_iter(BTreeSet::from_iter(registered.map(limits))).join(" or ");
    let limits = Some(limits).filter(|limits| limits != NO_LIMITS).unwrap_or_default();
    let mut row = vec![Cell::text(kind.kind())];
    row.extend(STATES.map(count));
    row.push(Cell::number(kind.oldest_due().map(|due| in_words(due.waited())).unwrap_or_default()));
    row.push(Cell::number(kind.processes()));
    row.push(match kind.is_paused() {
        true if limits.is_empty() => Cell::text("paused").styled(YELLOW),
        true => Cell::text(format!("paused; {limits}")).styled(YELLOW),
        false => Cell::text(limits),
    });
    row
}

const NO_LIMITS: &str = "none";

fn limits(kind: &RegisteredKind) -> String {
    let rate = |(count, period): (usize, Duration)| format!("{count} in {}", in_words(period));
    let limits = [
        kind.concurrency().map(|most| format!("{most} at once")),
        kind.rate().map(rate),
        kind.concurrency_per_key().map(|most| format!("{most} at once for each key")),
        kind.rate_per_key().map(|limit| format!("{} for each key", rate(limit))),
    ];
    let limits = Vec::from_iter(limits.into_iter().flatten());
    if limits.is_empty() { NO_LIMITS.to_owned() } else { limits.join(", ") }
}

fn process_row(process: &ProcessInfo) -> Vec<Cell> {
    let slots = process.concurrency().map(|slots| format!(" of {slots}")).unwrap_or_default();
    vec![
        Cell::text(process.id()),
        Cell::optional(process.started_at().map(local_time)),
        Cell::number(format!("{}{slots}", process.running())),
        Cell::text(Vec::from_iter(process.kinds().iter().map(RegisteredKind::kind)).join(", ")),
    ]
}
