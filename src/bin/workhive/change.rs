//! `workhive retry` and `workhive cancel`.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;
use workhive::scheduler::SchedulerErrorKind::{Conflict, NotFound};
use workhive::scheduler::WorkState::{Backoff, Cancelled, Failed};
use workhive::scheduler::{Counts, Query, Scheduler, SchedulerError, WorkId, WorkInfo, WorkState};

use crate::Result;
use crate::args::ChangeArgs;
use crate::filters::Filters;
use crate::output::{self, Output};
use crate::text::pieces_of_work;
use crate::typed::{States, UNFINISHED};

const BATCH: usize = 500;

#[derive(Clone, Copy)]
pub(crate) enum Change {
    Retry,
    Cancel,
}

/// How much work was changed, and how much could not be.
#[derive(Default)]
struct Done {
    changed: usize,
    refused: usize,
}

impl Change {
    /// The verb, and its past participle.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Retry => ("retry", "retried"),
            Self::Cancel => ("cancel", "cancelled"),
        }
    }

    /// The states to change, of those that the filters name.
    fn states(self, mut named: Vec<WorkState>) -> Result<Vec<WorkState>> {
        let (possible, default): (States, States) = match self {
            Self::Retry => (&[Failed, Cancelled, Backoff], &[Failed]),
            Self::Cancel => (UNFINISHED, UNFINISHED),
        };
        if named.is_empty() {
            return Ok(default.into());
        }
        named.retain(|state| possible.contains(state));
        if named.is_empty() {
            let possible = Vec::from_iter(possible.iter().map(ToString::to_string)).join(", ");
            return Err(
                format!("only work in these states can be {}: {possible}", self.words().1).into()
            );
        }
        Ok(named)
    }
}

pub(crate) async fn run(
    scheduler: &Scheduler,
    change: Change,
    args: ChangeArgs,
    out: &mut Output,
) -> Result {
    let (mut done, (_, changed)) = (Done::default(), change.words());
    let result = match &args.ids[..] {
        [] => by_filters(scheduler, change, &args.filters, args.yes, &mut done).await,
        ids => by_ids(scheduler, change, ids, &mut done).await,
    };
    // A failure midway leaves the earlier batches done, which the user must know.
    if result.is_ok() || done.changed > 0 {
        let sentence = format!("{changed} {}", pieces_of_work(done.changed));
        out.outcome(json!({ changed: done.changed, "refused": done.refused }), &sentence)?;
    }
    match result {
        Ok(()) if done.refused > 0 => {
            Err(format!("{} could not be {changed}", pieces_of_work(done.refused)).into())
        }
        other => other,
    }
}

/// Changing a parent changes its descendants, so each id is judged by its state before any change.
async fn by_ids(scheduler: &Scheduler, change: Change, ids: &[WorkId], done: &mut Done) -> Result {
    let mut before = Vec::new();
    for &id in &BTreeSet::from_iter(ids) {
        before.push(scheduler.info(*id).await.map(|work| (work.id(), work.state())));
    }
    for found in before {
        match async { change_one(scheduler, change, found?).await }.await {
            Ok(None) => done.changed += 1,
            Ok(Some(reason)) => {
                output::error(reason);
                done.refused += 1;
            }
            Err(error) if matches!(error.kind(), Conflict | NotFound) => {
                output::error(error);
                done.refused += 1;
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// Gives the reason if the work's state does not allow the change.
async fn change_one(
    scheduler: &Scheduler,
    change: Change,
    (id, was): (WorkId, WorkState),
) -> std::result::Result<Option<String>, SchedulerError> {
    match change {
        Change::Cancel if was.is_finished() => {
            Ok(Some(format!("work {id} has finished already: it is {was}")))
        }
        Change::Cancel => {
            scheduler.cancel(id).await?;
            let state = scheduler.info(id).await?.state();
            Ok((state != Cancelled)
                .then(|| format!("work {id} has finished meanwhile: it is {state}")))
        }
        Change::Retry => {
            let is_revived =
                matches!(was, Failed | Cancelled) && scheduler.info(id).await?.state() != was;
            if is_revived { Ok(None) } else { scheduler.retry(id).await.map(|()| None) }
        }
    }
}

async fn by_filters(
    scheduler: &Scheduler,
    change: Change,
    filters: &Filters,
    is_confirmed: bool,
    done: &mut Done,
) -> Result {
    let states = change.states(filters.states())?;
    let query = filters.query(&states)?;
    let newest = scheduler.query(query.clone().newest_first().limit(1)).await?;
    let Some(newest) = newest.items().first() else { return Ok(()) };
    // Work that is scheduled after the count is left alone.
    let query = query.before((i64::from(newest.id()) + 1).into());
    let counts = scheduler.counts(query.clone()).await?;
    if !is_confirmed {
        confirm(change, &counts)?;
    }

    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len}, {eta} left")?;
    let bar = ProgressBar::new(counts.total() as u64).with_style(style);
    let mut next = Some(query.limit(BATCH));
    while let Some(query) = next {
        let page = scheduler.query(query).await?;
        let batch = Query::all().ids(page.items().iter().map(WorkInfo::id));
        let batch = states.iter().copied().fold(batch, Query::state);
        match change {
            Change::Cancel => done.changed += scheduler.cancel(batch).await?,
            Change::Retry => {
                let report = scheduler.retry_all(batch).await?;
                bar.suspend(|| report.reasons().iter().for_each(output::error));
                (done.changed, done.refused) =
                    (done.changed + report.retried(), done.refused + report.refused());
            }
        }
        bar.inc(page.items().len() as u64);
        next = page.next_page();
    }
    Ok(())
}

fn confirm(change: Change, counts: &Counts) -> Result {
    let by_state = counts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(|(state, count)| format!("{count} {state}"));
    let (verb, by_state) = (change.words().0, Vec::from_iter(by_state).join(", "));
    let what = format!("{verb} {} ({by_state})", pieces_of_work(counts.total()));
    if !(io::stdin().is_terminal() && io::stderr().is_terminal()) {
        return Err(
            format!("this would {what}; there is no terminal to ask on, so add --yes").into()
        );
    }
    write!(io::stderr(), "Really {what}? [y/N] ")?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err("nothing was changed".into()),
    }
}
