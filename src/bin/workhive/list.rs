//! `workhive list`. It holds one page at a time.

use workhive::scheduler::{Scheduler, Wait, WorkInfo};

use crate::args::ListArgs;
use crate::output::{self, DIM, Output, RED, style_of};
use crate::table::{Cell, Table};
use crate::text::local_time;
use crate::{Result, json};

/// Each row of a page can have an output of a mebibyte.
const PAGE: usize = 200;

pub(crate) async fn run(scheduler: &Scheduler, args: ListArgs, out: &mut Output) -> Result {
    let query = args.filters.query(&args.filters.states())?;
    let mut next = Some(if args.oldest_first { query } else { query.newest_first() });
    let (limit, mut listed) = (args.limit.map_or(usize::MAX, usize::from), 0);
    let mut table = new_table();
    while let Some(query) = next.filter(|_| listed < limit) {
        let page = scheduler.query(query.limit(PAGE.min(limit - listed))).await?;
        if out.is_json {
            page.items().iter().try_for_each(|work| out.json(&json::work(work)?))?;
        } else {
            table.print(page.items().iter().map(row), out)?;
        }
        out.flush()?;
        (listed, next) = (listed + page.items().len(), page.next_page());
    }
    if listed == 0 && !out.is_json {
        output::note("no work matches");
    }
    Ok(())
}

pub(crate) fn new_table() -> Table {
    Table::new(&["id", "kind", "state", "attempts", "time", "name and tags", "error or wait"])
}

/// Its time is the one that `--since` goes by.
pub(crate) fn row(work: &WorkInfo) -> Vec<Cell> {
    let wait = |wait: &Wait| match wait {
        Wait::Delay { until, .. } => format!("due at {}", local_time(*until)),
        Wait::NoSensor { constraint, .. } => format!("waits for the constraint {constraint}"),
        other => format!("waits for {other}"),
    };
    let labels = work.name().into_iter().chain(work.tags().iter().map(String::as_str));
    vec![
        Cell::number(work.id()),
        Cell::text(work.kind()),
        Cell::text(work.state()).styled(style_of(work.state())),
        Cell::number(work.attempt()),
        Cell::text(local_time(work.finished_at().unwrap_or(work.scheduled_at()))),
        Cell::text(Vec::from_iter(labels).join(", ")),
        match work.failure() {
            Some(failure) => Cell::text(failure).styled(RED),
            None => Cell::optional(work.waits_for().first().map(wait)).styled(DIM),
        },
    ]
}
