//! Moving a job's output into the next worker's mailbox, and holding the first worker meanwhile.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use super::send::Rejection;
use super::sink::Sink;
use super::terms::Terms;
use crate::error::{Error, WorkerId};
use crate::mailbox::{Entrance, Pass, Refusal, Step, Ticket};
use crate::reply::oneshot;
use crate::worker::core::{Core, Envelope};
use crate::worker::deadlock::{Awaited, Vigil};
use crate::worker::job::{Function, discard};

/// A place in a mailbox, given back on drop if it was reserved and not used.
pub(super) struct Place {
    core: Arc<Core>,
    /// While the place is reserved, the worker whose output will fill it.
    feeder: Option<WorkerId>,
}

impl Place {
    #[inline]
    pub(super) fn at(core: Arc<Core>) -> Self {
        Self { core, feeder: None }
    }

    #[inline]
    pub(super) fn core(&self) -> &Arc<Core> {
        &self.core
    }

    #[inline(always)]
    pub(super) fn reserve(&mut self, pass: Pass, feeder: WorkerId) -> Result<(), Rejection> {
        self.core.mailbox.reserve(pass, feeder).map_err(|refusal| (self.core.clone(), refusal))?;
        self.feeder = Some(feeder);
        Ok(())
    }

    #[cold]
    #[inline(never)]
    pub(super) fn release(&mut self) {
        if let Some(feeder) = self.feeder.take() {
            self.core.mailbox.release(feeder);
        }
    }

    fn detach(&mut self) {
        if let Some(feeder) = &mut self.feeder {
            self.core
                .mailbox
                .reassign(std::mem::replace(feeder, WorkerId::NOBODY), WorkerId::NOBODY);
        }
    }

    /// Uses the place, unless its worker will run nothing more. Then `refuse` must follow.
    #[inline(always)]
    fn enter(&mut self) -> Option<Entrance<'_, Envelope>> {
        let feeder = self.feeder.take().expect("a call is sealed with its places reserved");
        self.core.meter.job_queued();
        self.core.mailbox.admit_reserved(feeder)
    }

    #[cold]
    fn refuse<I, O>(self, output: I, sink: impl Sink<O>) -> Step {
        self.core.meter.job_dequeued();
        discard(output);
        sink.fail(self.core.refusal(Refusal::Closed).after_a_run(), &self.core);
        Step::Done
    }
}

impl Drop for Place {
    #[inline(always)]
    fn drop(&mut self) {
        if self.feeder.is_some() {
            self.release();
        }
    }
}

/// The sink of a job that is resumed elsewhere.
pub(super) struct Forward<T, I: 'static, O: 'static, K> {
    pub(super) place: Place,
    pub(super) function: Function<T, I, O>,
    pub(super) hold: bool,
    pub(super) terms: Terms,
    pub(super) sink: K,
}

impl<T: 'static, I: Send + 'static, O: Send + 'static, K: Sink<O>> Sink<I> for Forward<T, I, O, K> {
    const REVOCABLE: bool = K::REVOCABLE;
    const FORWARDS: bool = true;

    #[inline]
    fn is_wanted(&self) -> bool {
        self.sink.is_wanted()
    }

    fn deliver(self, output: I, _: &Core) -> Step {
        let Self { mut place, function, hold, terms, sink } = self;
        let (release, released) = hold.then(oneshot::channel).unzip();

        // Locked across the handover, so that the sender cannot give up in the middle of it.
        let mut position = terms.trail().map(|trail| trail.lock());
        if position.as_ref().is_some_and(|position| position.is_abandoned()) {
            return Step::Done;
        }
        let Some(entrance) = place.enter() else {
            drop(position);
            return place.refuse(output, sink);
        };
        let job = || terms.bind(function.seal(output, Onward { sink, _release: release }));
        let ticket = entrance.push(terms.lane(), K::REVOCABLE || hold, job);
        if let Some(position) = &mut position {
            position.advance(ticket);
        }
        match released {
            Some(released) => Step::Hold(Box::pin(hold_for(place.core.clone(), ticket, released))),
            None => Step::Done,
        }
    }

    fn detach(&mut self) {
        self.place.detach();
    }

    fn fail(self, error: Error, core: &Core) {
        drop(self.place);
        self.sink.fail(error, core);
    }
}

/// A [`Forward`] with a sync job, no hold and no terms, in half the space.
pub(super) struct PlainForward<T, I, O, K> {
    pub(super) place: Place,
    pub(super) job: fn(&mut T, I) -> O,
    pub(super) sink: K,
}

impl<T: 'static, I: Send + 'static, O: Send + 'static, K: Sink<O>> Sink<I>
    for PlainForward<T, I, O, K>
{
    const REVOCABLE: bool = K::REVOCABLE;

    #[inline]
    fn is_wanted(&self) -> bool {
        self.sink.is_wanted()
    }

    #[inline(always)]
    fn deliver(self, output: I, _: &Core) -> Step {
        let Self { mut place, job, sink } = self;
        let Some(entrance) = place.enter() else { return place.refuse(output, sink) };
        Function::Pointer(job).push(output, Onward { sink, _release: () }, entrance);
        Step::Done
    }

    fn detach(&mut self) {
        self.place.detach();
    }

    fn fail(self, error: Error, core: &Core) {
        drop(self.place);
        self.sink.fail(error, core);
    }
}

/// The sink of a resumed job.
struct Onward<K, R> {
    sink: K,
    /// Dropping it lets a held worker go on, however the job has ended.
    _release: R,
}

impl<O, K: Sink<O>, R: Send + 'static> Sink<O> for Onward<K, R> {
    const REVOCABLE: bool = K::REVOCABLE;
    const FORWARDS: bool = K::FORWARDS;

    #[inline]
    fn is_wanted(&self) -> bool {
        self.sink.is_wanted()
    }

    #[inline(always)]
    fn deliver(self, output: O, core: &Core) -> Step {
        self.sink.deliver(output, core)
    }

    fn fail(self, error: Error, core: &Core) {
        self.sink.fail(error.after_a_run(), core);
    }
}

async fn hold_for(target: Arc<Core>, ticket: Ticket, mut released: oneshot::Receiver<()>) -> Step {
    let mut vigil = Vigil::default();
    let awaited = || Awaited::Job(target.clone(), ticket);
    poll_fn(|cx| {
        if Pin::new(&mut released).poll(cx).is_ready() {
            return Poll::Ready(());
        }
        let deadlock = std::task::ready!(vigil.watch(cx, awaited));
        if target.mailbox.withdraw(ticket, Some(deadlock)) {
            return Poll::Ready(());
        }
        // The resumed job has begun, so the wait to fail is its own. If it has none that can fail,
        // letting go is the only way on.
        vigil.insist(awaited).map(drop)
    })
    .await;
    Step::Done
}
