//! Moving a job's output into the next worker's mailbox, and holding the first worker meanwhile.

use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, ready};
use std::{fmt, mem};

use super::send::{Route, RouteImpl, Slot};
use super::waiting::RejectedBy;
use crate::error::{Error, WorkerId};
use crate::reply::oneshot::{self, Caller};
use crate::worker::core::{Awaited, Core, VictimRank};
use crate::worker::current::in_worker;
use crate::worker::deadlock::WaitGuard;
use crate::worker::envelope::{CallContext, Envelope, RunOutcome};
use crate::worker::job::{Callable, Function, QueuedJob, ReplyTo, discard};
use crate::worker::mailbox::{Admission, JobSeq, PushGuard, TrySendError};
use crate::worker::progress::ForwardProgress;

/// The route `R`, then a job on a worker whose state is a `T`, which takes `R`'s output `I` and
/// gives an `O`. Made by [`Call::resume_on`](crate::Call::resume_on).
pub struct Resumed<R, T, I: 'static, O: 'static> {
    pub(super) hop: Hop<R>,
    // Not `R::Output`, for the reason given in `Ask`.
    pub(super) function: Function<T, I, O>,
}

impl<R: Route, T: 'static, O: Send + 'static> Route for Resumed<R, T, R::Output, O> {
    type Input = R::Input;
    type Output = O;
}

impl<R: Route, T: 'static, O: Send + 'static> RouteImpl<R::Input, O>
    for Resumed<R, T, R::Output, O>
{
    const HOPS: usize = R::HOPS + 1;

    #[inline]
    fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.hop.hops(each);
    }

    #[inline]
    fn reserve(
        &mut self,
        first: WorkerId,
        is_admitted: &impl Fn(WorkerId) -> bool,
    ) -> Result<(), RejectedBy> {
        self.hop.reserve(first, is_admitted)
    }

    fn release(&mut self) {
        self.hop.release();
    }

    #[inline]
    fn note_awaited(&mut self, handle: &Arc<Core>) {
        self.hop.before.note_awaited(handle);
    }

    #[inline]
    fn is_compact(&self) -> bool {
        let Hop { before, hold, .. } = &self.hop;
        !hold && matches!(self.function, Function::Pointer(_)) && before.is_compact()
    }

    #[inline]
    fn push<const COMPACT: bool>(self, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        let (Hop { before, reservation, hold }, types) = (self.hop, PhantomData);
        if COMPACT {
            let Function::Pointer(job) = self.function else {
                unreachable!("the route is compact")
            };
            let job = NextFunction(job);
            before.push::<COMPACT>(Forward { reservation, job, hold: (), reply_to, types }, slot)
        } else {
            let job = NextFunction(self.function);
            before.push::<COMPACT>(Forward { reservation, job, hold, reply_to, types }, slot)
        }
    }

    fn into_input(self) -> R::Input {
        self.hop.before.into_input()
    }
}

impl<R: Clone, T, I, O> Clone for Resumed<R, T, I, O> {
    fn clone(&self) -> Self {
        Self { hop: self.hop.clone(), function: self.function }
    }
}

impl<R, T, I, O> fmt::Debug for Resumed<R, T, I, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hop.describe("Resumed", f)
    }
}

/// The route `R`, and the worker to which its output goes.
pub(super) struct Hop<R> {
    pub(super) before: R,
    reservation: Reservation,
    pub(super) hold: bool,
}

impl<R> Hop<R> {
    #[inline]
    pub(super) fn new(before: R, target: Arc<Core>) -> Self {
        Self { before, reservation: Reservation { target, upstream: None }, hold: false }
    }

    pub(super) fn target(&self) -> &Core {
        &self.reservation.target
    }

    pub(super) fn describe(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("on", &format_args!("{}", self.target().label()))
            .field("hold", &self.hold)
            .finish_non_exhaustive()
    }

    /// Gives the route before, and a [`ReplyTo`] that queues a whole route in the reserved place.
    pub(super) fn split<N: Route>(self, reply_to: impl ReplyTo<N::Output>) -> (R, impl ReplyTo<N>) {
        let Self { before, reservation, hold } = self;
        (before, Forward { reservation, job: NextRoute, hold, reply_to, types: PhantomData })
    }
}

/// As in [`RouteImpl`].
impl<R: Route> Hop<R> {
    #[inline]
    pub(super) fn hops(&self, each: &mut impl FnMut(&Arc<Core>)) {
        self.before.hops(each);
        each(&self.reservation.target);
    }

    #[inline]
    pub(super) fn reserve(
        &mut self,
        first: WorkerId,
        is_admitted: &impl Fn(WorkerId) -> bool,
    ) -> Result<(), RejectedBy> {
        let (target, mut upstream) = (self.reservation.target.id, first);
        self.before.hops(&mut |core| upstream = core.id);
        self.reservation.reserve(is_admitted(target), upstream)?;
        // A call is in one mailbox at a time, so it needs room only once in a worker that it
        // revisits.
        let is_admitted = |id| id == target || is_admitted(id);
        self.before.reserve(first, &is_admitted).inspect_err(|_| self.reservation.release())
    }

    pub(super) fn release(&mut self) {
        self.reservation.release();
        self.before.release();
    }
}

impl<R: Clone> Clone for Hop<R> {
    fn clone(&self) -> Self {
        Self { hold: self.hold, ..Self::new(self.before.clone(), self.reservation.target.clone()) }
    }
}

/// A place in a mailbox, given back on drop if it was reserved and not used.
struct Reservation {
    target: Arc<Core>,
    /// While the place is reserved, the worker whose output will fill it.
    upstream: Option<WorkerId>,
}

impl Reservation {
    #[inline]
    fn reserve(&mut self, bypass_capacity: bool, upstream: WorkerId) -> Result<(), RejectedBy> {
        let admission = Admission { is_worker: in_worker, bypass_capacity };
        let reserved = self.target.mailbox.reserve(admission, upstream);
        reserved.map_err(|cause| (self.target.clone(), cause))?;
        self.upstream = Some(upstream);
        Ok(())
    }

    #[cold]
    fn release(&mut self) {
        if let Some(upstream) = self.upstream.take() {
            self.target.mailbox.release(upstream);
        }
    }

    fn detach(&mut self) {
        if let Some(upstream) = &mut self.upstream {
            self.target
                .mailbox
                .reassign(mem::replace(upstream, WorkerId::NOBODY), WorkerId::NOBODY);
        }
    }

    /// Uses the place. Gives `None` if the target will run nothing more, and then `refuse` must
    /// follow.
    #[inline]
    fn admit(&mut self) -> Option<PushGuard<'_, Envelope<Core>>> {
        let upstream = self.upstream.take().expect("a call is queued with its places reserved");
        self.target.config.metrics.job_queued();
        self.target.mailbox.admit_reserved(upstream)
    }

    #[cold]
    fn refuse<I, O>(self, output: &mut Option<I>, reply_to: impl ReplyTo<O>) -> RunOutcome {
        self.target.config.metrics.job_dequeued();
        discard(output);
        reply_to.fail(self.target.refusal(TrySendError::Closed).after_a_run(), &self.target);
        RunOutcome::Done
    }
}

impl Drop for Reservation {
    #[inline]
    fn drop(&mut self) {
        if self.upstream.is_some() {
            self.release();
        }
    }
}

/// Whether the upstream worker takes no other job until the resumed job has ended. `()` means "no"
/// and takes no space.
trait Hold: Send + 'static {
    /// Dropping this value lets a held worker go on.
    type Release: Send + 'static;

    fn begin(self) -> (Self::Release, Option<oneshot::Receiver<()>>);
}

impl Hold for () {
    type Release = ();

    #[inline]
    fn begin(self) -> ((), Option<oneshot::Receiver<()>>) {
        ((), None)
    }
}

impl Hold for bool {
    type Release = Option<oneshot::Sender<()>>;

    fn begin(self) -> (Self::Release, Option<oneshot::Receiver<()>>) {
        self.then(oneshot::channel).unzip()
    }
}

/// Makes the next job of a forwarded call from the output `I`, and queues it.
trait NextJob<I, O>: Send + 'static {
    fn push(self, output: I, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq;
}

/// The output is this function's input.
struct NextFunction<F>(F);

impl<I: Send + 'static, O: 'static, F: Callable<I, O>> NextJob<I, O> for NextFunction<F> {
    #[inline(always)]
    fn push(self, output: I, reply_to: impl ReplyTo<O>, slot: Slot<'_>) -> JobSeq {
        slot.fill(QueuedJob::new(self.0, output, reply_to))
    }
}

/// The output is itself the next job, with its input.
struct NextRoute;

impl<N: Route> NextJob<N, N::Output> for NextRoute {
    fn push(self, route: N, reply_to: impl ReplyTo<N::Output>, slot: Slot<'_>) -> JobSeq {
        route.push::<false>(reply_to, slot)
    }
}

/// The [`ReplyTo`] of a job whose output is the input of `job` on another worker.
struct Forward<F, H, K, O> {
    reservation: Reservation,
    job: F,
    hold: H,
    reply_to: K,
    types: PhantomData<fn() -> O>,
}

impl<I, O, F, H, K> ReplyTo<I> for Forward<F, H, K, O>
where
    I: Send + 'static,
    O: 'static,
    F: NextJob<I, O>,
    H: Hold,
    K: ReplyTo<O>,
{
    const FORWARDS: bool = true;

    #[inline]
    fn is_wanted(&self) -> bool {
        self.reply_to.is_wanted()
    }

    #[inline]
    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        self.reply_to.progress()
    }

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        self.reply_to.watch_caller()
    }

    fn detach(&mut self) {
        self.reservation.detach();
    }

    #[inline]
    fn deliver(self, output: I, _: &Arc<Core>, context: &CallContext) -> RunOutcome {
        let Self { mut reservation, job, hold, reply_to, .. } = self;
        let (_release, released) = hold.begin();
        let context = &mut context.forward(reservation.target.config.carries_spans);

        // Locked until the next job is queued, so that the caller cannot cancel between the two
        // jobs.
        let progress = reply_to.progress().cloned();
        let mut position = progress.as_ref().map(|progress| progress.lock());
        if position.as_ref().is_some_and(|position| position.is_cancelled()) {
            return RunOutcome::Done;
        }
        let Some(guard) = reservation.admit() else {
            drop(position);
            return reservation.refuse(&mut Some(output), reply_to);
        };
        let slot = Slot { guard, context, revocable: position.is_some() || released.is_some() };
        let seq = job.push(output, ForwardedReply { reply_to, _release }, slot);
        if let Some(position) = &mut position {
            position.advance(seq);
        }
        released.map_or(RunOutcome::Done, |released| {
            let target = reservation.target.clone();
            RunOutcome::Hold(Box::new(Box::pin(hold_for(target, seq, released))))
        })
    }

    fn fail(self, error: Error, core: &Core) {
        drop(self.reservation);
        self.reply_to.fail(error, core);
    }
}

/// The [`ReplyTo`] of a resumed job.
struct ForwardedReply<K, R> {
    reply_to: K,
    /// Dropping this value lets a held worker go on, however the job has ended.
    _release: R,
}

impl<O, K: ReplyTo<O>, R: Send + 'static> ReplyTo<O> for ForwardedReply<K, R> {
    const FORWARDS: bool = K::FORWARDS;

    #[inline]
    fn is_wanted(&self) -> bool {
        self.reply_to.is_wanted()
    }

    fn progress(&self) -> Option<&Arc<ForwardProgress>> {
        self.reply_to.progress()
    }

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        self.reply_to.watch_caller()
    }

    fn detach(&mut self) {
        self.reply_to.detach();
    }

    #[inline]
    fn deliver(self, output: O, core: &Arc<Core>, context: &CallContext) -> RunOutcome {
        self.reply_to.deliver(output, core, context)
    }

    fn fail(self, error: Error, core: &Core) {
        self.reply_to.fail(error.after_a_run(), core);
    }
}

async fn hold_for(target: Arc<Core>, seq: JobSeq, mut released: oneshot::Receiver<()>) {
    let (mut wait, mut rank) = (WaitGuard::default(), VictimRank::Call);
    poll_fn(|cx| {
        while Pin::new(&mut released).poll(cx).is_pending() {
            let deadlock = ready!(wait.poll(cx, rank, || Awaited::Job(target.clone(), seq)));
            if rank == VictimRank::LastResort || target.mailbox.withdraw(seq, Some(deadlock)) {
                break;
            }
            // The resumed job has begun, so one of that job's own waits should fail. If none of
            // them can, the hold ends instead.
            rank = VictimRank::LastResort;
        }
        Poll::Ready(())
    })
    .await;
}
