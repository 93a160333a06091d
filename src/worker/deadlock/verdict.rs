//! Confirming that workers are stuck, and choosing the waits that fail.

use std::cmp::Reverse;
use std::collections::BTreeMap;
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
        let groups: Vec<_> = stuck.workers.iter().map(groups).collect();
        for cycle in victims(&groups) {
            let Group { from, dependencies, .. } = cycle[0];
            let error = describe(&cycle);
            #[cfg(feature = "console")]
            from.waiter.core.hive.events.incidents.add(
                crate::worker::observe::IncidentKind::Deadlock,
                Some(from.waiter.core.name()),
                &error,
            );
            probe(from, dependencies.iter().copied(), &mut wakes, None, Some(error));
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
    worker.waiter.with_waits(|waits, job| {
        let seen = Seen { job, version: waits.version(), round: waits.round };
        worker.seen == seen && waits.open_probe().is_none()
    })
}

/// Probes the edges of `dependencies`. A verdict also goes out as a probe, so that the victim's
/// worker counts as free until it has read the verdict.
fn probe<'a>(
    worker: &StuckWorker,
    dependencies: impl IntoIterator<Item = &'a Dependency>,
    wakes: &mut WakeOnDrop,
    round: Option<Round>,
    verdict: Option<Error>,
) {
    worker.waiter.with_waits(|waits, _| {
        if waits.version() != worker.seen.version {
            return;
        }
        waits.round = round;
        for dependency in dependencies {
            waits.probe(dependency.key);
            waits.edges[dependency.key].verdict = verdict.as_ref().map(Error::duplicate);
            wakes.add(&worker.waiter.core, &waits.edges[dependency.key]);
        }
    });
}

/// All that one worker waits for on another. Only failing every one of these breaks a cycle.
struct Group<'a> {
    from: &'a StuckWorker,
    to: usize,
    dependencies: Vec<&'a Dependency>,
    /// The highest rank among them, and the latest order.
    rank: VictimRank,
    order: u64,
}

fn groups(from: &StuckWorker) -> Vec<Group<'_>> {
    let mut by_target = BTreeMap::new();
    for dependency in from.dependencies.iter().filter(|it| !it.is_alternative) {
        let Dependency { to, rank, order, .. } = *dependency;
        let group = by_target.entry(to).or_insert(Group {
            from,
            to,
            dependencies: Vec::new(),
            rank,
            order,
        });
        (group.rank, group.order) = (group.rank.max(rank), group.order.max(order));
        group.dependencies.push(dependency);
    }
    by_target.into_values().collect()
}

/// Walks the groups depth first, and picks one in each cycle that it meets: of those with the lowest
/// rank the smallest, and of those the latest. Gives those cycles, each from its victim on.
fn victims<'a>(groups: &'a [Vec<Group<'a>>]) -> Vec<Vec<&'a Group<'a>>> {
    // For each worker: the group that the walk is at, and the worker's index in `path`.
    let (mut at, mut path_index) = (vec![0; groups.len()], vec![None; groups.len()]);
    let mut victims = Vec::new();
    for start in 0..groups.len() {
        let mut path = vec![start];
        path_index[start] = Some(0);
        while let Some(&last) = path.last() {
            let Some(&Group { to, .. }) = groups[last].get(at[last]) else {
                path_index[last] = None;
                path.pop();
                continue;
            };
            let Some(first) = path_index[to] else {
                if at[to] < groups[to].len() {
                    path_index[to] = Some(path.len());
                    path.push(to);
                } else {
                    at[last] += 1;
                }
                continue;
            };
            let mut cycle: Vec<_> = path[first..].iter().map(|&it| &groups[it][at[it]]).collect();
            let key =
                |group: &Group<'_>| (group.rank, group.dependencies.len(), Reverse(group.order));
            let chosen =
                (0..cycle.len()).min_by_key(|index| key(cycle[*index])).unwrap_or_default();
            cycle.rotate_left(chosen);
            if cycle[0].rank != VictimRank::Never {
                victims.push(cycle);
            }
            at[path[first + chosen]] += 1;
            path.drain(first + chosen + 1..).for_each(|worker| path_index[worker] = None);
        }
    }
    victims
}

/// The error for the first wait of `cycle`.
fn describe(cycle: &[&Group<'_>]) -> Error {
    let cycle: Vec<_> = cycle.iter().map(|group| (group.from, group.dependencies[0])).collect();
    // The worker that a dependency waits for. In a wait for a worker's end, the next worker of the
    // cycle may be a different worker, upstream of it.
    let object = |index: usize| match &cycle[index].1.awaited {
        Awaited::End(core) => core,
        _ => &cycle[(index + 1) % cycle.len()].0.waiter.core,
    };
    let mut text = format!("deadlock: {}", cycle[0].0.waiter.core.label());
    for (index, (_, dependency)) in cycle.iter().enumerate() {
        let subject = if index == 0 { "" } else { ", which" };
        let what = match dependency.awaited {
            Awaited::Job(..)
            | Awaited::Concurrent(..)
            | Awaited::Forwarded(_)
            | Awaited::Outside => "a job on",
            Awaited::Room(..) => "room in",
            Awaited::End(_) => "the end of",
            Awaited::Custom(..) => "a start or stop by",
        };
        let _ = write!(text, "{subject} waits for {what} {}", object(index).label());
        let next = &cycle[(index + 1) % cycle.len()].0.waiter.core;
        if object(index).id != next.id {
            let _ = write!(text, ", which waits for an output of {}", next.label());
        }
    }
    text.push_str("; let one of these jobs return without waiting, with `try_tell` or `resume_on`");
    object(0).error(ErrorKind::Deadlock, text)
}
