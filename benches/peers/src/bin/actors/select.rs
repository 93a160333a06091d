//! Turns the command line's filters into what is run.

use crate::Result;
use crate::host::Threads;
use crate::rows::{Entry, ROWS, Row};

/// A row on one runtime, with the contenders that take part.
pub struct Heat {
    pub row: &'static Row,
    pub threads: Threads,
    pub entries: Vec<&'static Entry>,
}

/// An empty list of names selects all.
pub fn heats(
    workloads: &[String],
    contenders: &[String],
    threads: &[Threads],
) -> Result<Vec<Heat>> {
    check("workload", workloads, ROWS.iter().map(|row| row.name))?;
    let entries = ROWS.iter().flat_map(|row| row.entries);
    check("contender", contenders, entries.map(|entry| entry.contender))?;

    let mut heats = Vec::new();
    for row in ROWS.iter().filter(|row| selects(workloads, row.name)) {
        for &threads in threads {
            let entries: Vec<_> = (row.entries.iter())
                .filter(|entry| selects(contenders, entry.contender))
                .filter(|entry| entry.threads.contains(&threads))
                .collect();
            if !entries.is_empty() {
                heats.push(Heat { row, threads, entries });
            }
        }
    }
    if heats.is_empty() {
        return Err(format!(
            "{} cannot run {} with these --threads; see `actors list`",
            contenders.join(", "),
            workloads.join(", "),
        )
        .into());
    }
    Ok(heats)
}

pub fn one(
    workload: &str,
    contender: &str,
    threads: Threads,
) -> Result<(&'static Row, &'static Entry)> {
    let heats = heats(&[workload.to_owned()], &[contender.to_owned()], &[threads])?;
    Ok((heats[0].row, heats[0].entries[0]))
}

fn selects(filter: &[String], name: &str) -> bool {
    filter.is_empty() || filter.iter().any(|wanted| wanted == name)
}

fn check<'a>(what: &str, given: &[String], known: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut known: Vec<_> = known.collect();
    known.sort_unstable();
    known.dedup();
    match given.iter().find(|name| !known.contains(&name.as_str())) {
        Some(name) => {
            Err(format!("no {what} is called `{name}`; choose from {}", known.join(", ")).into())
        }
        None => Ok(()),
    }
}
