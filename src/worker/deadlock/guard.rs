//! A future's side of deadlock detection: recording its wait, and answering probes.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, Waker};

use super::search::{Target, WakeOnDrop, find_stuck, leads_to_a_free_worker};
use super::verdict::confirm;
use super::waiter::Waiter;
use crate::error::Error;
use crate::park::{self, Deadline};
use crate::worker::core::{Awaited, Core, VictimRank, Waits};
use crate::worker::envelope::Options;
use crate::worker::mailbox::JobSeq;

/// How often an edge is polled before the job's other edges, if they have not answered their
/// probes, are deactivated.
const POLLS_FOR_AN_ANSWER: u8 = 3;

/// One future's edge in the wait-for graph, which is removed on drop.
#[derive(Default)]
pub(crate) struct WaitGuard(Option<Registration>);

struct Registration {
    me: Waiter,
    key: usize,
}

/// What a poll of an edge must do once the lock is released.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Nothing,
    Search,
    /// The edge is new and may close a cycle, so it gets its `order` before the search.
    NumberAndSearch,
    WakeSelf,
    Fail,
}

impl WaitGuard {
    /// Records the wait of a future that is about to return `Pending`. Ready, with the error, if
    /// the wait must fail.
    pub(crate) fn poll(
        &mut self,
        cx: &Context<'_>,
        rank: VictimRank,
        awaited: impl FnOnce() -> Awaited<Core>,
    ) -> Poll<Error> {
        self.poll_on(None, cx, rank, awaited)
    }

    /// `target` is the only worker that the wait depends on, if the caller knows of such a worker.
    #[inline]
    fn poll_on(
        &mut self,
        target: Option<Target<'_>>,
        cx: &Context<'_>,
        rank: VictimRank,
        awaited: impl FnOnce() -> Awaited<Core>,
    ) -> Poll<Error> {
        // A waker without data, as in `now_or_never`, can wake nothing, so the caller is not
        // waiting.
        if cx.waker().data().is_null() {
            self.end();
            return Poll::Pending;
        }
        let action = match &self.0 {
            Some(known) if known.me.is_current() => known.note_poll(cx.waker()),
            _ => {
                self.end();
                let Some(me) = Waiter::current() else { return Poll::Pending };
                let (new, action) = Registration::new(me, awaited(), rank, cx.waker());
                self.0 = Some(new);
                action
            }
        };
        match action {
            Action::Nothing => Poll::Pending,
            Action::Search | Action::NumberAndSearch
                if target.is_some_and(leads_to_a_free_worker) =>
            {
                Poll::Pending
            }
            _ => self.act(action, cx.waker()),
        }
    }

    /// As `poll`, for a call that waits for room or for its result.
    #[inline]
    pub(crate) fn poll_call(
        &mut self,
        target: Option<Target<'_>>,
        cx: &Context<'_>,
        options: Options,
        deadline: Option<&Deadline>,
        awaited: impl FnOnce() -> Awaited<Core>,
    ) -> Poll<Error> {
        let rank = deadline.map_or(VictimRank::Call, |it| VictimRank::TimedCall(it.at()));
        self.poll_on(target, cx, rank, || {
            if options.checks_deadlocks() { awaited() } else { Awaited::Outside }
        })
    }

    /// As `poll`, for a wait that depends on no worker. Such a wait never fails, and is a way out
    /// for its job.
    pub(crate) fn poll_outside(&mut self, cx: &Context<'_>) -> Poll<Error> {
        self.poll(cx, VictimRank::Never, || Awaited::Outside)
    }

    fn act(&mut self, action: Action, waker: &Waker) -> Poll<Error> {
        let Some(Registration { me, key }) = &self.0 else { return Poll::Pending };
        match action {
            Action::Nothing => {}
            Action::Search | Action::NumberAndSearch => {
                if action == Action::NumberAndSearch {
                    static ORDER: AtomicU64 = AtomicU64::new(1);
                    let order = ORDER.fetch_add(1, Ordering::Relaxed);
                    me.with_waits(|waits, _| waits.edges[*key].order = order);
                }
                check(me, Some(*key));
            }
            Action::WakeSelf => waker.wake_by_ref(),
            Action::Fail => {
                let verdict = me.with_waits(|waits, _| waits.edges[*key].verdict.take());
                self.end();
                return Poll::Ready(verdict.expect("only its own future takes an edge's verdict"));
            }
        }
        Poll::Pending
    }

    #[inline]
    pub(crate) fn end(&mut self) {
        if self.0.is_some() {
            self.0 = None;
        }
    }
}

impl Registration {
    #[inline]
    fn new(me: Waiter, awaited: Awaited<Core>, rank: VictimRank, waker: &Waker) -> (Self, Action) {
        let is_direct = is_direct(&me.core, waker);
        let waker_to_keep = (!is_direct).then(|| waker.clone());
        let (key, action) = me.with_waits(|waits, job| {
            let key = waits.insert(awaited, rank, waker_to_keep);
            (key, note_poll(&me.core, waits, job, key, is_direct))
        });
        (Self { me, key }, action)
    }

    fn note_poll(&self, waker: &Waker) -> Action {
        let is_direct = is_direct(&self.me.core, waker);
        let mut spare = (!is_direct).then(|| waker.clone());
        self.me.with_waits(|waits, job| {
            std::mem::swap(&mut waits.edges[self.key].waker, &mut spare);
            note_poll(&self.me.core, waits, job, self.key, is_direct)
        })
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        remove(&self.me, self.key);
    }
}

#[inline]
fn is_direct(me: &Core, waker: &Waker) -> bool {
    me.mailbox.is_woken_by(waker) && !park::is_in_wait()
}

/// Records a poll of the edge `key`. `is_direct` says that the future has the worker's own waker.
/// Such a future is polled each time that the job is, for as long as it is awaited.
#[inline]
fn note_poll(
    me: &Core,
    waits: &mut Waits<Core>,
    job: JobSeq,
    key: usize,
    is_direct: bool,
) -> Action {
    let poll = me.polls.load(Ordering::Relaxed);
    let is_current = !waits.active(job).is_empty();
    let edge = &mut waits.edges[key];
    let gap = poll.wrapping_sub(std::mem::replace(&mut edge.last_poll, poll));
    let is_new = !is_current || edge.position().is_none() || (is_direct && gap > 1);
    if is_new {
        edge.verdict = None;
        waits.activate(key, job);
    } else if edge.verdict.is_some() {
        return Action::Fail;
    } else if is_direct && gap == 0 {
        // A second poll of the future within one poll of the job does not answer a probe.
        return Action::Nothing;
    }
    waits.answer(key);

    let search = if is_new { Action::NumberAndSearch } else { Action::Search };
    let Some(probe) = waits.open_probe() else { return search };
    let (since, polls) = &mut waits.edges[key].polls_since_probe;
    *polls = if std::mem::replace(since, probe) == probe { *polls + 1 } else { 1 };
    if *polls < POLLS_FOR_AN_ANSWER {
        return Action::WakeSelf;
    }
    waits.deactivate_unanswered();
    search
}

/// Removes an edge. If it was the job's way out, the other edges may now be a deadlock.
fn remove(me: &Waiter, key: usize) {
    let ((awaited, _waker, _verdict), may_be_stuck) = me.with_waits(|waits, job| {
        let was_active = waits.deactivate(key);
        (waits.remove(key), was_active && waits.was_searched && !waits.active(job).is_empty())
    });
    // Dropping the usual variant by name spares a jump through a table.
    if let Awaited::Job(target, _) = awaited {
        drop(target);
    }
    if may_be_stuck {
        check_remaining_edges(me);
    }
}

fn check_remaining_edges(me: &Waiter) {
    // An unanswered probe times out only while another edge is polled, so wake one. That edge then
    // also searches.
    let mut wakes = WakeOnDrop::default();
    let woken = me.with_waits(|waits, job| {
        let other = waits.open_probe().and(waits.active(job).last());
        other.map(|other| wakes.add(&me.core, &waits.edges[*other]))
    });
    if woken.is_none() {
        check(me, None);
    }
}

/// For a job that has used up its task's budget, and so may have yielded with more to do, as in a
/// `select!` branch that never has to wait. Confirming a deadlock begins again.
#[cold]
pub(crate) fn note_progress() {
    let mut wakes = WakeOnDrop::default();
    let Some(me) = Waiter::current().filter(Waiter::has_ever_waited) else { return };
    me.with_waits(|waits, job| {
        if let Some(&key) = waits.active(job).last().filter(|_| waits.was_searched) {
            waits.changed();
            wakes.add(&me.core, &waits.edges[key]);
        }
    });
}

/// Searches for a deadlock around `me`, and takes the next step to confirm it. `own` is the edge
/// that is being polled.
fn check(me: &Waiter, own: Option<usize>) {
    if let Some(stuck) = find_stuck(me, own) {
        confirm(&stuck);
    }
}

/// Awaits `future`, and records a wait for `worker` for as long as `is_due` is true. This wait
/// never fails: if it is part of a cycle, a call in that cycle fails. If the cycle has no call, the
/// caller's time-out has to end the wait.
pub(crate) async fn depending_on<F: Future>(
    worker: &Arc<Core>,
    is_due: impl Fn() -> bool + Send + Sync + 'static,
    future: F,
) -> F::Output {
    let awaited = Awaited::Custom(worker.clone(), Arc::new(is_due));
    let (mut future, mut wait) = (pin!(future), WaitGuard::default());
    poll_fn(|cx| {
        let polled = future.as_mut().poll(cx);
        if polled.is_pending() {
            let _ = wait.poll(cx, VictimRank::Never, || awaited.clone());
        }
        polled
    })
    .await
}
