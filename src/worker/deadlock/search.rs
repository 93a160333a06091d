//! Following the waits from one worker, until a way out is found or all of them are known.

use std::collections::HashMap;
use std::slice;
use std::sync::Arc;
use std::task::Waker;

use super::waiter::Waiter;
use crate::error::WorkerId;
use crate::worker::core::{Awaited, Core, Round, Stage, VictimRank, WaitEdge, Waits};
use crate::worker::envelope::Limit;
use crate::worker::mailbox::JobSeq;

/// How many waits `leads_to_a_free_worker` follows before it leaves the question to a full search.
const SHORT_PATH: usize = 16;

/// A worker that is waited for, with the job's number and limit if the job is concurrent.
pub(crate) type Target<'a> = (&'a Core, Option<(JobSeq, Limit)>);

/// Workers whose edges all lead to each other. The first worker began the search, and is on a
/// cycle.
pub(super) struct Stuck {
    pub(super) workers: Vec<StuckWorker>,
}

pub(super) struct StuckWorker {
    pub(super) waiter: Waiter,
    pub(super) seen: Seen,
    pub(super) dependencies: Vec<Dependency>,
}

/// The state of a worker's edges when the search came to them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Seen {
    pub(super) job: JobSeq,
    pub(super) version: u64,
    pub(super) round: Option<Round>,
}

/// A copy of an edge, with one of the workers that block it.
#[derive(Clone)]
pub(super) struct Dependency {
    pub(super) key: usize,
    pub(super) awaited: Awaited<Core>,
    pub(super) rank: VictimRank,
    pub(super) order: u64,
    /// An index into `Stuck::workers`.
    pub(super) to: usize,
    /// The wait has an earlier dependency, on another of the jobs that use up a limit. This one must
    /// be confirmed too, but needs no victim of its own.
    pub(super) is_alternative: bool,
}

/// Wake-ups that are made on drop, so that they can be collected under a lock.
#[derive(Default)]
pub(super) struct WakeOnDrop {
    wakers: Vec<Waker>,
    workers: Vec<Arc<Core>>,
}

impl WakeOnDrop {
    pub(super) fn add(&mut self, core: &Arc<Core>, edge: &WaitEdge<Core>) {
        match &edge.waker {
            Some(waker) => self.wakers.push(waker.clone()),
            None if self.workers.last().is_some_and(|last| last.id == core.id) => {}
            None => self.workers.push(core.clone()),
        }
    }
}

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.wakers.drain(..).for_each(Waker::wake);
        self.workers.iter().for_each(|core| core.mailbox.wake_worker());
    }
}

/// The workers that must make progress before the wait can end. Empty once the wait has ended.
fn blockers(awaited: &Awaited<Core>) -> &[Arc<Core>] {
    let (core, is_live) = match awaited {
        Awaited::Job(core, seq) => (core, core.mailbox.is_unfinished(*seq)),
        // Its end shows when the wait is probed, which it then does not answer.
        Awaited::Concurrent(core, ..) => (core, true),
        Awaited::Room(core, key) => (core, core.mailbox.is_waiting(*key)),
        Awaited::End(core) => (core, core.status.lock().stage != Stage::Ended),
        Awaited::Custom(core, is_due) => (core, is_due()),
        Awaited::Forwarded(call) => return call.workers_ahead(),
        Awaited::Outside => return &[],
    };
    if is_live { slice::from_ref(core) } else { &[] }
}

/// The further workers that a wait for a worker's end depends on. A worker cannot end while it has
/// a reservation, so the wait is also for the workers upstream. A mailbox knows those by id, so
/// they are looked up in its hive and in the hive of `me`.
fn upstream(awaited: &Awaited<Core>, me: &Core) -> Vec<Arc<Core>> {
    let Awaited::End(core) = awaited else { return Vec::new() };
    let ids = core.mailbox.upstream_ids();
    if ids.is_empty() {
        return Vec::new();
    }
    let mut hives = vec![&core.hive, &me.hive];
    hives.dedup_by(|a, b| Arc::ptr_eq(a, b));
    let known = hives.into_iter().flat_map(|hive| hive.table.lock().list());
    known.filter(|core| ids.binary_search(&core.id).is_ok()).collect()
}

/// Follows the usual waits without allocating: from `target` through workers that each wait for one
/// job. Says whether that ends at a worker that is not stuck; if not, a search must tell.
#[inline]
pub(super) fn leads_to_a_free_worker((target, concurrent): Target<'_>) -> bool {
    let may_wait = |(seq, limit)| {
        target.status.lock().ext.as_ref().map(|ext| &ext.concurrent_waits).is_some_and(|jobs| {
            jobs.get(seq, limit).is_some() || jobs.next_that_fills(limit, JobSeq::NONE).is_some()
        })
    };
    if concurrent.is_some_and(may_wait) {
        return false;
    }
    let mut next = awaited_worker(target);
    for _ in 0..SHORT_PATH {
        let Some(Some(core)) = next else { break };
        next = awaited_worker(&core);
    }
    matches!(next, Some(None))
}

/// `Some(Some(worker))` if `core` waits only for a job on `worker`, `Some(None)` if it waits for
/// nothing, and `None` if its waits need a full search.
#[inline]
fn awaited_worker(core: &Core) -> Option<Option<Arc<Core>>> {
    let status = core.status.lock();
    let Some(waits) = status.ext.as_ref().map(|ext| &ext.waits) else { return Some(None) };
    let (next, seq) = match *waits.active(core.mailbox.running()) {
        [] => return Some(None),
        [key] => match &waits.edges[key].awaited {
            Awaited::Job(next, seq) => (next.clone(), *seq),
            _ => return None,
        },
        _ => return None,
    };
    drop(status);
    Some(next.mailbox.is_unfinished(seq).then_some(next))
}

/// The workers that the running job, or any concurrent job, waits for.
pub(crate) fn waits_for(core: &Core) -> Vec<WorkerId> {
    let copy = |waits: &Waits<Core>, job| -> Vec<_> {
        waits.active(job).iter().map(|key| waits.edges[*key].awaited.clone()).collect()
    };
    let status = core.status.lock();
    let Some(ext) = &status.ext else { return Vec::new() };
    let mut awaited = copy(&ext.waits, core.mailbox.running());
    let jobs = Vec::from_iter(ext.concurrent_waits.iter().map(|(seq, waits)| (seq, waits.clone())));
    drop(status);
    awaited.extend(jobs.iter().flat_map(|(seq, waits)| copy(&waits.lock(), *seq)));
    let mut ids: Vec<_> = awaited.iter().flat_map(blockers).map(|core| core.id).collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}

struct Node {
    waiter: Waiter,
    seen: Option<Seen>,
    /// The index among the worker's active edges at which the search began, and how many edges it
    /// has followed since.
    start: usize,
    followed: usize,
    /// The edge that is being followed to each of the jobs that use up a limit.
    at_limit: Option<AtLimit>,
    is_free: bool,
    /// Indices into `Search::edges`: the worker's own edges, and the edges that it blocks.
    edges: Vec<usize>,
    blocks: Vec<usize>,
}

struct AtLimit {
    position: usize,
    dependency: Dependency,
    /// The last job that was followed, and how many are left.
    last: JobSeq,
    left: u32,
}

struct Edge {
    from: usize,
    /// The edge's index among the active edges of `from`.
    position: usize,
    /// Taken once the search has ended.
    dependency: Option<Dependency>,
    blockers: Vec<usize>,
    /// How many of the blockers are not known to be free.
    blocked_by: usize,
}

/// An edge's position and copy, and the concurrent jobs that block it.
type NextEdge = (usize, Dependency, Vec<Waiter>);

struct Search {
    own: Option<usize>,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    by_id: HashMap<(WorkerId, Option<JobSeq>), usize>,
    /// The nodes that may have edges left to follow. The last is followed first.
    stack: Vec<usize>,
}

/// The stuck workers around `me`, if it is on a cycle and has no way out. `own` is the edge of `me`
/// that is being polled, and is followed first.
pub(super) fn find_stuck(me: &Waiter, own: Option<usize>) -> Option<Stuck> {
    let (nodes, edges, stack) = (Vec::new(), Vec::new(), Vec::new());
    let mut search = Search { own, nodes, edges, by_id: HashMap::new(), stack };
    search.node(me.clone());
    while let Some(&node) = search.stack.last() {
        if search.nodes[0].is_free {
            return None;
        }
        if search.nodes[node].is_free || !search.follow_next_edge(node) {
            search.stack.pop();
        }
    }
    (!search.nodes[0].is_free).then(|| search.into_stuck())?
}

impl Search {
    fn node(&mut self, waiter: Waiter) -> usize {
        *self.by_id.entry(waiter.id()).or_insert_with(|| {
            self.stack.push(self.nodes.len());
            self.nodes.push(Node {
                waiter,
                seen: None,
                start: 0,
                followed: 0,
                at_limit: None,
                is_free: false,
                edges: Vec::new(),
                blocks: Vec::new(),
            });
            self.nodes.len() - 1
        })
    }

    /// Says whether there was an edge to follow.
    fn follow_next_edge(&mut self, from: usize) -> bool {
        let next = match self.nodes[from].at_limit.take() {
            Some(at_limit) => Ok(Some(self.next_at_limit(from, at_limit))),
            None => self.read_next_edge(from).map(|edge| Some(self.with_jobs(from, edge?))),
        };
        let (position, dependency, jobs) = match next {
            Ok(Some(edge)) => edge,
            Ok(None) => return false,
            Err(Free) => {
                self.set_free(from);
                return false;
            }
        };
        let upstream = upstream(&dependency.awaited, &self.nodes[0].waiter.core);
        let workers = blockers(&dependency.awaited).iter().chain(&upstream).map(Waiter::worker);
        let blockers: Vec<_> = workers.chain(jobs).map(|waiter| self.node(waiter)).collect();
        let (index, mut blocked_by) = (self.edges.len(), 0);
        for &blocker in &blockers {
            self.nodes[blocker].blocks.push(index);
            blocked_by += usize::from(!self.nodes[blocker].is_free);
        }
        self.nodes[from].edges.push(index);
        self.edges.push(Edge {
            from,
            position,
            dependency: Some(dependency),
            blockers,
            blocked_by,
        });
        if blocked_by == 0 {
            self.note_way_out(index);
            self.set_free(from);
        }
        true
    }

    /// Adds the concurrent jobs that block an edge.
    fn with_jobs(&mut self, from: usize, (position, dependency): (usize, Dependency)) -> NextEdge {
        let jobs = match &dependency.awaited {
            Awaited::End(core) => Waiter::concurrent_jobs(core),
            Awaited::Concurrent(core, seq, limit) => {
                let Some(job) = Waiter::concurrent_job(core, *seq, *limit) else {
                    let (last, left) = (JobSeq::NONE, limit.most.get());
                    return self.next_at_limit(from, AtLimit { position, dependency, last, left });
                };
                vec![job]
            }
            _ => Vec::new(),
        };
        (position, dependency, jobs)
    }

    /// Gives the edge with the next of the jobs that use up the limit, or with no job if the limit
    /// has room. One job at a time, so that the search can end at the first that is free.
    fn next_at_limit(&mut self, from: usize, at_limit: AtLimit) -> NextEdge {
        let AtLimit { position, dependency, last, left } = at_limit;
        let job = match &dependency.awaited {
            Awaited::Concurrent(core, _, limit) => Waiter::next_that_fills(core, *limit, last),
            _ => None,
        };
        if let Some(last) = job.as_ref().and_then(|job| job.id().1).filter(|_| left > 1) {
            let dependency = Dependency { is_alternative: true, ..dependency.clone() };
            self.nodes[from].at_limit =
                Some(AtLimit { position, dependency, last, left: left - 1 });
        }
        (position, dependency, Vec::from_iter(job))
    }

    /// A worker whose edges change or are being probed counts as free: it will search by itself.
    fn read_next_edge(&mut self, index: usize) -> Result<Option<(usize, Dependency)>, Free> {
        let (own, node) = (self.own.filter(|_| index == 0), &mut self.nodes[index]);
        if !node.waiter.has_ever_waited() {
            return Err(Free);
        }
        node.waiter.with_waits(|waits, job| {
            waits.was_searched = true;
            let (active, seen) =
                (waits.active(job), Seen { job, version: waits.version(), round: waits.round });
            if active.is_empty()
                || waits.open_probe().is_some()
                || *node.seen.get_or_insert(seen) != seen
            {
                return Err(Free);
            }
            if node.followed == active.len() {
                return Ok(None);
            }
            if node.followed == 0 {
                let own = own.and_then(|own| waits.edges[own].position());
                node.start = own.unwrap_or(waits.cursor);
            }
            let position = (node.start + node.followed) % active.len();
            node.followed += 1;
            let (key, edge) = (active[position], &waits.edges[active[position]]);
            let (awaited, rank, order) = (edge.awaited.clone(), edge.rank, edge.order);
            Ok(Some((
                position,
                Dependency { key, awaited, rank, order, to: 0, is_alternative: false },
            )))
        })
    }

    /// Marks a worker as free, and then every worker to which that gives a way out.
    fn set_free(&mut self, node: usize) {
        self.nodes[node].is_free = true;
        let mut freed = vec![node];
        while let Some(node) = freed.pop() {
            for index in std::mem::take(&mut self.nodes[node].blocks) {
                let edge = &mut self.edges[index];
                edge.blocked_by -= 1;
                let from = edge.from;
                if edge.blocked_by == 0 && !std::mem::replace(&mut self.nodes[from].is_free, true) {
                    self.note_way_out(index);
                    freed.push(from);
                }
            }
        }
    }

    /// Makes the next search begin at this edge. If the edge's future is no longer awaited, the
    /// edge would hide a cycle through the worker's other edges. So the edge is probed, and another
    /// edge is woken to act on the probe's result.
    fn note_way_out(&self, index: usize) {
        let Edge { from, position, ref blockers, .. } = self.edges[index];
        let Node { waiter, seen: Some(seen), .. } = &self.nodes[from] else { return };
        let (core, mut wakes) = (&waiter.core, WakeOnDrop::default());
        waiter.with_waits(|waits, _| {
            let active = waits.active(seen.job);
            if waits.version() != seen.version || active.len() < 2 {
                return;
            }
            let last = active.len() - 1;
            let (key, other) =
                (active[position], active[if position == last { last - 1 } else { last }]);
            waits.cursor = position;
            let mark = Some((seen.version, blockers.is_empty()));
            let is_polled_now = from == 0 && self.own == Some(key);
            if !is_polled_now
                && std::mem::replace(&mut waits.edges[key].probed_as_way_out, mark) != mark
            {
                waits.probe(key);
                wakes.add(core, &waits.edges[key]);
                wakes.add(core, &waits.edges[other]);
            }
        });
    }

    /// Keeps one stuck blocker of each edge, if possible a blocker that leads back to the first
    /// worker.
    fn into_stuck(mut self) -> Option<Stuck> {
        // How many edges lead from each worker to the first worker.
        let mut distances = vec![None; self.nodes.len()];
        distances[0] = Some(0_usize);
        let (mut reached, mut next) = (vec![0], 0);
        while let Some(&node) = reached.get(next) {
            for from in self.nodes[node].blocks.iter().map(|index| self.edges[*index].from) {
                if !self.nodes[from].is_free && distances[from].is_none() {
                    distances[from] = distances[node].map(|distance| distance + 1);
                    reached.push(from);
                }
            }
            next += 1;
        }

        let (mut kept, mut workers) = (vec![0], Vec::new());
        let mut new_index = HashMap::from([(0, 0)]);
        while let Some(node) = kept.get(workers.len()).map(|node| &self.nodes[*node]) {
            let mut dependencies = Vec::new();
            for &index in &node.edges {
                let edge = &mut self.edges[index];
                let stuck = edge.blockers.iter().filter(|blocker| !self.nodes[**blocker].is_free);
                // A concurrent job answers no probe while its worker is stuck.
                let is_job = |blocker: usize| self.nodes[blocker].waiter.id().1.is_some();
                let to = *stuck
                    .min_by_key(|&&it| (distances[it].is_none(), is_job(it), distances[it]))?;
                let to = *new_index.entry(to).or_insert_with(|| {
                    kept.push(to);
                    kept.len() - 1
                });
                dependencies.push(Dependency { to, ..edge.dependency.take()? });
            }
            workers.push(StuckWorker {
                waiter: node.waiter.clone(),
                seen: node.seen?,
                dependencies,
            });
        }
        let is_on_a_cycle =
            workers.iter().flat_map(|it| &it.dependencies).any(|dependency| dependency.to == 0);
        is_on_a_cycle.then_some(Stuck { workers })
    }
}

/// The worker is not stuck.
struct Free;
