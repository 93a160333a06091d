//! Finds cycles of workers that wait for each other.
//!
//! A job that goes to sleep on another worker first records the wait on its own worker, then
//! follows the waits from there. Of two jobs that close a cycle at once, at least one sees the
//! other's record.
//!
//! A record outlives its wait until the waiter is next polled, so each is checked against the
//! worker that it waits for. A wait that has ended never resumes; so if every wait on a path still
//! stands when the whole path is known, they all stood at one moment and the cycle is real.
//!
//! Code that runs outside a worker cannot be part of a cycle, and records nothing.

use std::collections::HashSet;
use std::fmt::Write;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;
use slab::Slab;

use super::call::Trail;
use super::core::Core;
use super::current::with_current;
use super::status::Stage;
use crate::error::{Error, ErrorKind, WorkerId};
use crate::mailbox::{Ticket, Turn};

/// Held while a cycle is confirmed and broken, so that only one of its waits fails.
static VERDICT: Mutex<()> = Mutex::new(());

#[derive(Clone)]
pub(super) enum Awaited {
    Job(Arc<Core>, Ticket),
    Chain(Arc<Trail>),
    Room(Arc<Core>, Turn),
    End(Arc<Core>),
    /// Something that the worker must bring about, and a test of whether it has yet to.
    Step(Arc<Core>, Arc<dyn Fn() -> bool + Send + Sync>),
}

impl Awaited {
    fn workers(&self) -> &[Arc<Core>] {
        match self {
            Self::Job(core, _) | Self::Room(core, _) | Self::End(core) | Self::Step(core, _) => {
                std::slice::from_ref(core)
            }
            Self::Chain(trail) => trail.workers(),
        }
    }

    /// The workers that must get on before this wait can end. None, once it has.
    fn blockers(&self) -> &[Arc<Core>] {
        let stands = match self {
            Self::Job(core, ticket) => core.mailbox.is_unfinished(*ticket),
            Self::Room(core, turn) => core.mailbox.is_in_line(*turn),
            Self::End(core) => core.status.lock().stage != Stage::Ended,
            Self::Step(_, is_due) => is_due(),
            Self::Chain(trail) => return trail.workers_ahead(),
        };
        if stands { self.workers() } else { &[] }
    }

    /// A worker cannot end while it keeps a place for an output, so a wait for its end is also one
    /// for those who have yet to give it.
    fn feeder_ids(&self) -> Vec<WorkerId> {
        if let Self::End(core) = self { core.mailbox.feeders() } else { Vec::new() }
    }

    /// A mailbox knows its feeders by id, so they are looked up in its hive and in that of `me`.
    fn feeders(&self, me: &Core) -> Vec<Arc<Core>> {
        let ids = self.feeder_ids();
        if ids.is_empty() {
            return Vec::new();
        }
        let mut hives = vec![&self.workers()[0].hive, &me.hive];
        hives.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let known = hives.into_iter().flat_map(|hive| hive.list());
        known.filter(|core| ids.binary_search(&core.id).is_ok()).collect()
    }

    fn is_held_up_by(&self, id: WorkerId) -> bool {
        self.blockers().iter().any(|core| core.id == id) || self.feeder_ids().contains(&id)
    }
}

/// The waits of one worker.
#[derive(Default)]
pub(super) struct Waits {
    records: Slab<Wait>,
    recorded: u64,
}

#[derive(Clone)]
struct Wait {
    serial: u64,
    /// The job that waits. A future that it polled and left behind holds up no later job.
    /// [`Ticket::NONE`] once the wait has been told to look again.
    job: Ticket,
    awaited: Awaited,
    /// Set if the wait can give way to one that cannot.
    yields: Option<Waker>,
}

/// One future's record of its wait.
#[derive(Default)]
pub(super) struct Vigil(Option<(Arc<Core>, usize)>);

impl Vigil {
    /// Records the wait. Ready, with the error, if it closes a cycle.
    #[inline]
    pub(super) fn watch(
        &mut self,
        cx: &Context<'_>,
        awaited: impl FnOnce() -> Awaited,
    ) -> Poll<Error> {
        self.end();
        match with_current(Arc::clone) {
            Some(me) => self.record(me, awaited(), Some(cx.waker().clone())),
            None => Poll::Pending,
        }
    }

    /// As `watch`, but another wait in the cycle fails instead, if there is one that can.
    pub(super) fn insist(&mut self, awaited: impl FnOnce() -> Awaited) -> Poll<Error> {
        self.end();
        with_current(Arc::clone).map_or(Poll::Pending, |me| self.record(me, awaited(), None))
    }

    #[inline]
    pub(super) fn end(&mut self) {
        if let Some((me, key)) = self.0.take() {
            let _wait = me.status.lock().links().waits.records.remove(key);
        }
    }

    fn record(&mut self, me: Arc<Core>, awaited: Awaited, yields: Option<Waker>) -> Poll<Error> {
        let insists = yields.is_none();
        let mut status = me.status.lock();
        let waits = &mut status.links().waits;
        waits.recorded += 1;
        let (serial, job) = (waits.recorded, me.mailbox.running());
        let key = waits.records.insert(Wait { serial, job, awaited: awaited.clone(), yields });
        drop(status);
        let suspect = awaited.workers().iter().any(|core| core.has_waits())
            || !awaited.feeder_ids().is_empty();
        let me = &self.0.insert((me, key)).0;

        while let Some(cycle) = suspect.then(|| find_cycle(me, key)).flatten() {
            let _verdict = VERDICT.lock();
            if !cycle.iter().all(Link::stands) {
                continue;
            }
            // A job that has been told to stop may be dropped before it would look again.
            let is_doomed = |core: &Core| core.mailbox.may_be_interrupted();
            let gives_way = |link: &&Link| {
                link.wait.yields.is_some() && (insists || (is_doomed(&link.from) && !is_doomed(me)))
            };
            match cycle.iter().find(gives_way) {
                Some(link) => link.from.make_waits_look_again(),
                None => {
                    self.end();
                    return Poll::Ready(describe(&cycle));
                }
            }
        }
        Poll::Pending
    }
}

/// Awaits `future`, which depends on `worker` for as long as `is_due`, so that a call that is in
/// the way fails instead of hanging.
pub(crate) async fn depending_on<F: Future>(
    worker: &Arc<Core>,
    is_due: impl Fn() -> bool + Send + Sync + 'static,
    future: F,
) -> F::Output {
    let awaited = Awaited::Step(worker.clone(), Arc::new(is_due));
    let (mut future, mut vigil) = (pin!(future), Vigil::default());
    poll_fn(|cx| {
        let polled = future.as_mut().poll(cx);
        if polled.is_pending() {
            // With no call to fail, the caller's time-out has to end the wait.
            let _ = vigil.insist(|| awaited.clone());
        }
        polled
    })
    .await
}

impl Drop for Vigil {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

impl Core {
    fn has_waits(&self) -> bool {
        self.status.lock().waits().is_some_and(|waits| !waits.records.is_empty())
    }

    /// The waits of the running job, with their keys. They may have ended.
    fn recorded_waits(&self) -> Vec<(usize, Wait)> {
        let status = self.status.lock();
        let records = status.waits().into_iter().flat_map(|waits| &waits.records);
        records
            .filter(|(_, wait)| wait.is_of_running_job(self))
            .map(|(key, wait)| (key, wait.clone()))
            .collect()
    }

    /// The workers that the running job waits for.
    pub(super) fn waits_for(&self) -> Vec<WorkerId> {
        let waits = self.recorded_waits();
        let mut ids: Vec<_> = waits
            .iter()
            .flat_map(|(_, wait)| wait.awaited.blockers())
            .map(|core| core.id)
            .collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Each wait that is in a cycle will then be the one to close it.
    fn make_waits_look_again(&self) {
        let mut wakers = Vec::new();
        for (_, wait) in &mut self.status.lock().links().waits.records {
            if let Some(waker) = wait.yields.take() {
                wait.job = Ticket::NONE;
                wakers.push(waker);
            }
        }
        wakers.into_iter().for_each(Waker::wake);
    }
}

impl Wait {
    fn is_of_running_job(&self, waiter: &Core) -> bool {
        self.job != Ticket::NONE && self.job == waiter.mailbox.running()
    }
}

/// One wait, as a step from one worker to another.
#[derive(Clone)]
struct Link {
    from: Arc<Core>,
    key: usize,
    wait: Wait,
    to: Arc<Core>,
    /// The link that led to `from`.
    previous: Option<usize>,
}

impl Link {
    fn stands(&self) -> bool {
        let status = self.from.status.lock();
        let record = status.waits().and_then(|waits| waits.records.get(self.key));
        let recorded = record.is_some_and(|wait| {
            wait.serial == self.wait.serial && wait.is_of_running_job(&self.from)
        });
        drop(status);
        recorded && self.wait.awaited.is_held_up_by(self.to.id)
    }

    /// The worker that is waited for. It is not `to` if that is one of its feeders.
    fn object(&self) -> &Core {
        if let Awaited::End(core) = &self.wait.awaited { core } else { &self.to }
    }
}

/// The shortest path of waits that leads from `me`, through its wait `key`, back to `me`.
fn find_cycle(me: &Arc<Core>, key: usize) -> Option<Vec<Link>> {
    let mut links = Vec::new();
    let extend = |links: &mut Vec<Link>, from: &Arc<Core>, waits: Vec<(usize, Wait)>, previous| {
        for (key, wait) in waits {
            for to in wait.awaited.blockers().iter().chain(&wait.awaited.feeders(me)) {
                links.push(Link {
                    from: from.clone(),
                    key,
                    wait: wait.clone(),
                    to: to.clone(),
                    previous,
                });
            }
        }
    };
    let own = me.status.lock().links().waits.records[key].clone();
    if own.is_of_running_job(me) {
        extend(&mut links, me, vec![(key, own)], None);
    }

    let mut visited = HashSet::new();
    let mut index = 0;
    while let Some(link) = links.get(index) {
        if link.to.id == me.id {
            let path =
                std::iter::successors(Some(link), |link| link.previous.map(|index| &links[index]));
            let mut cycle: Vec<_> = path.cloned().collect();
            cycle.reverse();
            return Some(cycle);
        }
        if visited.insert(link.to.id) {
            let to = link.to.clone();
            extend(&mut links, &to, to.recorded_waits(), Some(index));
        }
        index += 1;
    }
    None
}

fn describe(cycle: &[Link]) -> Error {
    let first = &cycle[0];
    let mut text = format!("deadlock: {}", first.from.label());
    for (index, link) in cycle.iter().enumerate() {
        let subject = if index == 0 { "" } else { ", which" };
        let object = match link.wait.awaited {
            Awaited::Job(..) | Awaited::Chain(_) => "a job on",
            Awaited::Room(..) => "room in",
            Awaited::End(_) => "the end of",
            Awaited::Step(..) => "a start or stop by",
        };
        let _ = write!(text, "{subject} waits for {object} {}", link.object().label());
        if link.object().id != link.to.id {
            let _ = write!(text, ", which waits for an output of {}", link.to.label());
        }
    }
    text.push_str("; let one of these jobs return without waiting, with `try_tell` or `resume_on`");
    first.object().error(ErrorKind::Deadlock, text)
}
