//! Confirming that workers are stuck, and choosing the waits that fail.

use std::cmp::Reverse;
use std::fmt::Write;

use parking_lot::Mutex;

use super::search::{Dependency, Seen, Stuck, StuckWorker, WakeOnDrop};
use crate::error::{Error, ErrorKind};
use crate::worker::core::{Awaited, Round, VictimRank};

/// Held while a round begins or a verdict is given, so that a cycle loses only one of its waits.
/// The value is the id of the last round.
static CYCLE_LOCK: Mutex<u64> = Mutex::new(0);

/// Begins the next round of probes or, if the last has been answered, gives the verdict.
pub(super) fn confirm(stuck: &Stuck) {
    let mut wakes = WakeOnDrop::default();
    let mut last_id = CYCLE_LOCK.lock();
    if !stuck.workers.iter().all(is_unchanged) {
        return;
    }
    let shared = |round: &Round| stuck.workers.iter().all(|it| it.seen.round == Some(*round));
    let answered = stuck.workers[0].seen.round.filter(shared);
    if answered.is_some_and(|round| round.is_last) {
        for (worker, dependency, error) in victims(stuck) {
            probe(worker, [dependency], &mut wakes, None, Some(error));
        }
    } else {
        *last_id += 1;
        let round = Round { id: *last_id, is_last: answered.is_some() };
        for worker in &stuck.workers {
            probe(worker, &worker.dependencies, &mut wakes, Some(round), None);
        }
    }
}

fn is_unchanged(worker: &StuckWorker) -> bool {
    let mut status = worker.core.status.lock();
    let waits = &status.ext().waits;
    let (job, version) = (worker.core.mailbox.running(), waits.version());
    worker.seen == Seen { job, version, round: waits.round } && waits.open_probe().is_none()
}

/// Probes the edges of `dependencies`. A verdict also goes out as a probe, so that the victim's
/// worker counts as free until it has read the verdict.
fn probe<'a>(
    worker: &StuckWorker,
    dependencies: impl IntoIterator<Item = &'a Dependency>,
    wakes: &mut WakeOnDrop,
    round: Option<Round>,
    mut verdict: Option<Error>,
) {
    let mut status = worker.core.status.lock();
    let waits = &mut status.ext().waits;
    if waits.version() != worker.seen.version {
        return;
    }
    waits.round = round;
    for dependency in dependencies {
        waits.probe(dependency.key);
        waits.edges[dependency.key].verdict = verdict.take();
        wakes.add(&worker.core, &waits.edges[dependency.key]);
    }
}

/// Walks the dependencies depth first, and picks a victim in each cycle that it meets: the latest
/// wait among those of the lowest rank.
fn victims(stuck: &Stuck) -> Vec<(&StuckWorker, &Dependency, Error)> {
    let workers = &stuck.workers;
    // For each worker: the dependency that the walk is at, and the worker's index in `path`.
    let (mut at, mut path_index) = (vec![0; workers.len()], vec![None; workers.len()]);
    let mut victims = Vec::new();
    for start in 0..workers.len() {
        let mut path = vec![start];
        path_index[start] = Some(0);
        while let Some(&last) = path.last() {
            let Some(dependency) = workers[last].dependencies.get(at[last]) else {
                path_index[last] = None;
                path.pop();
                continue;
            };
            let Some(first) = path_index[dependency.to] else {
                if at[dependency.to] < workers[dependency.to].dependencies.len() {
                    path_index[dependency.to] = Some(path.len());
                    path.push(dependency.to);
                } else {
                    at[last] += 1;
                }
                continue;
            };
            let with_dependency =
                |worker: &usize| (&workers[*worker], &workers[*worker].dependencies[at[*worker]]);
            let mut cycle: Vec<_> = path[first..].iter().map(with_dependency).collect();
            let key = |index: &usize| (cycle[*index].1.rank, Reverse(cycle[*index].1.order));
            let chosen = (0..cycle.len()).min_by_key(key).unwrap_or_default();
            cycle.rotate_left(chosen);
            if cycle[0].1.rank != VictimRank::Never {
                victims.push((cycle[0].0, cycle[0].1, describe(&cycle)));
            }
            at[path[first + chosen]] += 1;
            path.drain(first + chosen + 1..).for_each(|worker| path_index[worker] = None);
        }
    }
    victims
}

fn describe(cycle: &[(&StuckWorker, &Dependency)]) -> Error {
    // The worker that a dependency waits for. In a wait for a worker's end, the next worker of the
    // cycle may be a different worker, upstream of it.
    let object = |index: usize| match &cycle[index].1.awaited {
        Awaited::End(core) => core,
        _ => &cycle[(index + 1) % cycle.len()].0.core,
    };
    let mut text = format!("deadlock: {}", cycle[0].0.core.label());
    for (index, (_, dependency)) in cycle.iter().enumerate() {
        let subject = if index == 0 { "" } else { ", which" };
        let what = match dependency.awaited {
            Awaited::Job(..) | Awaited::Forwarded(_) | Awaited::Outside => "a job on",
            Awaited::Room(..) => "room in",
            Awaited::End(_) => "the end of",
            Awaited::Custom(..) => "a start or stop by",
        };
        let _ = write!(text, "{subject} waits for {what} {}", object(index).label());
        let next = &cycle[(index + 1) % cycle.len()].0.core;
        if object(index).id != next.id {
            let _ = write!(text, ", which waits for an output of {}", next.label());
        }
    }
    text.push_str("; let one of these jobs return without waiting, with `try_tell` or `resume_on`");
    object(0).error(ErrorKind::Deadlock, text)
}
