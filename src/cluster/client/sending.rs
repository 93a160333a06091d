//! The one function that gives a call to the router, and the futures that use it.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tracing::Span;

use super::handle::Cluster;
use super::waiters::{ForOutput, ForTell, Monitor};
use crate::cluster::host::{Awaiting, EntityContext};
use crate::cluster::model::codec::RemoteValue;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::lease::micros;
use crate::cluster::model::wire::{Call, Once, Step};
use crate::cluster::router::{Admission, Waiter};
use crate::cluster::runner::Node;
use crate::error::{Error, ErrorKind};
use crate::park::{self, Deadline};
use crate::reply::{Reply, ReplyReceiver, oneshot};
use crate::worker::{JobGate, in_worker};

/// The longest text that a call carries for its trace.
const MAX_TRACE: usize = 1024;

pub(super) struct Unsent {
    pub(super) cluster: Cluster,
    pub(super) first: Step,
    pub(super) input: Result<Bytes, Failure>,
    pub(super) steps: Vec<Step>,
    pub(super) timeout: Duration,
    pub(super) checks_deadlocks: bool,
    pub(super) is_durable: bool,
    pub(super) idempotency_key: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Ask,
    Start,
    Tell,
    TryTell,
}

/// A call that the router has taken.
struct Submitted {
    cluster: Cluster,
    id: u64,
    deadline: Deadline,
    awaiting: Option<Awaiting>,
}

impl Unsent {
    pub(super) fn check(&self) -> Result<(), Failure> {
        self.steps.iter().chain([&self.first]).try_for_each(|step| check_key(&step.entity))?;
        let problem = match &self.idempotency_key {
            Some(_) if !self.is_durable => "only a durable entity takes an idempotency key",
            Some(_) if !self.steps.is_empty() => {
                "a call with `resume_on` cannot have an idempotency key"
            }
            Some(key) if !(1..=256).contains(&key.len()) => {
                "an idempotency key must have from 1 to 256 bytes"
            }
            _ => return Ok(()),
        };
        Err(Failure::new(ErrorKind::Invalid, &self.first.entity, problem))
    }

    fn submit(self, mode: Mode, waiter: Box<dyn Waiter>) -> Result<Submitted, Failure> {
        self.check()?;
        let Self {
            cluster,
            first,
            input,
            steps,
            timeout,
            checks_deadlocks,
            is_durable,
            idempotency_key,
        } = self;
        let node = &cluster.node;
        let now = node.clock.reading_at(park::now(Some(&node.runtime)));
        // An output that was forwarded would be forwarded again, so such a call is not repeated.
        let once = Once { sender: node.address, settled_below: 0, is_repeat: false };
        let mut call = Call {
            once: (is_durable && steps.is_empty()).then_some(once),
            steps,
            tell: matches!(mode, Mode::Tell | Mode::TryTell),
            from_job: in_worker(),
            idempotency_key,
            ..Call::new(first, input?, now + micros(timeout))
        };
        let context = EntityContext::current();
        if context.as_ref().is_some_and(|context| !context.is_open()) {
            let problem =
                "the calling entity has lost its lease, or its changes could not be stored";
            return Err(Failure::new(ErrorKind::Terminated, &call.entity, problem));
        }
        let awaiting =
            context.and_then(|it| it.pass_on(&mut call, mode == Mode::Ask && checks_deadlocks));
        add_trace(node, &mut call);
        let deadline = Deadline::new(node.clock.instant(call.deadline));
        let admission =
            if matches!(mode, Mode::Ask | Mode::Tell) { Admission::Waits } else { Admission::Now };
        let id = node
            .router
            .submit(call, waiter, admission, now)
            .map_err(|(failure, _waiter)| failure)?;
        Ok(Submitted { cluster, id, deadline, awaiting })
    }

    fn submit_for_output<O: RemoteValue + Send + 'static>(
        self,
        mode: Mode,
    ) -> (Reply<O>, Option<Guard>) {
        let (sender, receiver) = oneshot::channel();
        let (last, hive) =
            (self.steps.last().unwrap_or(&self.first).clone(), self.cluster.node.hive.clone());
        self.submit_for_reply(mode, Box::new(ForOutput { sender, last, hive }), receiver)
    }

    fn submit_for_reply<O>(
        self,
        mode: Mode,
        waiter: Box<dyn Waiter>,
        receiver: ReplyReceiver<O>,
    ) -> (Reply<O>, Option<Guard>) {
        let hive = self.cluster.node.hive.clone();
        match self.submit(mode, waiter) {
            Ok(Submitted { cluster, id, deadline, awaiting }) => {
                let monitor = Monitor { node: cluster.node.clone(), id, deadline };
                let guard = (mode != Mode::Start).then(|| Guard {
                    cluster,
                    id: Some(id),
                    _awaiting: awaiting,
                });
                (Reply::pending(receiver, monitor), guard)
            }
            Err(failure) => (Reply::failed(hive.failure(failure.into())), None),
        }
    }

    pub(super) fn start<O: RemoteValue + Send + 'static>(self) -> Reply<O> {
        self.submit_for_output(Mode::Start).0
    }

    pub(super) fn try_tell(self) -> Result<(), Error> {
        let waiter = ForTell { sender: None, hive: self.cluster.node.hive.clone() };
        self.submit(Mode::TryTell, Box::new(waiter)).map(drop).map_err(Error::from)
    }
}

fn check_key(entity: &EntityId) -> Result<(), Failure> {
    let (length, limit) = (entity.key.len(), EntityId::MAX_KEY);
    if length <= limit {
        return Ok(());
    }
    Err(Failure::new(
        ErrorKind::TooLarge,
        entity,
        format_args!("the key has {length} bytes, and the limit is {limit}"),
    ))
}

/// Gives a call that is made in a span that span, and a text by which other processes continue it.
fn add_trace(node: &Node, call: &mut Call) {
    let span = Span::current();
    let Some(id) = span.id() else { return };
    if let Some((inject, _)) = &node.settings.propagation {
        call.trace = inject(&span).filter(|text| text.len() <= MAX_TRACE).or(call.trace.take());
    }
    if call.trace.is_none() {
        let trace = format!("{:016x}{:016x}", node.address.0, id.into_u64());
        let (kind, key, method) = (&*call.entity.kind, &*call.entity.key, &*call.method);
        tracing::debug!(target: "workhive", kind, key, method, trace, "calling an entity");
        call.trace = Some(trace);
    }
    call.span = Some(span);
}

/// Withdraws an awaited call that is dropped before it has been sent.
struct Guard {
    cluster: Cluster,
    /// `None` once the wait is over.
    id: Option<u64>,
    _awaiting: Option<Awaiting>,
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.id.into_iter().for_each(|id| self.cluster.node.router.withdraw(id));
    }
}

/// A call that is submitted at its first poll.
struct Lazy<O> {
    unsent: Option<Unsent>,
    /// Dropped before `guard`, so that a withdrawal wakes nobody.
    reply: Option<Reply<O>>,
    guard: Option<Guard>,
}

impl<O> Lazy<O> {
    fn new(unsent: Unsent) -> Self {
        Self { unsent: Some(unsent), reply: None, guard: None }
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        submit: impl FnOnce(Unsent) -> (Reply<O>, Option<Guard>),
    ) -> Poll<Result<O, Error>> {
        if let Some((reply, guard)) = self.unsent.take().map(submit) {
            (self.reply, self.guard) = (Some(reply), guard);
        }
        let reply = self.reply.as_mut().expect("a call has a reply once it has been submitted");
        let result = ready!(Pin::new(reply).poll(cx));
        self.guard.take().into_iter().for_each(|mut guard| guard.id = None);
        Poll::Ready(result)
    }
}

/// Waits for room, and then for the job's result. Made by awaiting an
/// [`EntityCall`](super::EntityCall), which has its errors and its cancel safety.
#[must_use = "a call does nothing until it is awaited; `start` sends at once"]
pub struct EntityAsk<O>(Lazy<O>);

impl<O> EntityAsk<O> {
    pub(super) fn new(unsent: Unsent) -> Self {
        Self(Lazy::new(unsent))
    }
}

impl<O: RemoteValue + Send + 'static> Future for EntityAsk<O> {
    type Output = Result<O, Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().0.poll(cx, |unsent| unsent.submit_for_output(Mode::Ask))
    }
}

impl<O> fmt::Debug for EntityAsk<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntityAsk").finish_non_exhaustive()
    }
}

/// Waits until a call whose result nobody wants has been sent to its owner. Made by
/// [`EntityCall::tell`](super::EntityCall::tell).
///
/// # Cancel safety
///
/// Dropped before the call has been sent, it sends nothing.
#[must_use = "a tell does nothing until it is awaited; `try_tell` sends at once"]
pub struct EntityTell(Lazy<()>);

impl EntityTell {
    pub(super) fn new(unsent: Unsent) -> Self {
        Self(Lazy::new(unsent))
    }

    /// Blocks this thread until the call has been sent.
    ///
    /// # Errors
    ///
    /// The same as awaiting it.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Result<(), Error> {
        park::wait(self)
    }
}

impl Future for EntityTell {
    type Output = Result<(), Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().0.poll(cx, |unsent| {
            let (sender, receiver) = oneshot::channel();
            let waiter = ForTell { sender: Some(sender), hive: unsent.cluster.node.hive.clone() };
            unsent.submit_for_reply(Mode::Tell, Box::new(waiter), receiver)
        })
    }
}

impl fmt::Debug for EntityTell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntityTell").finish_non_exhaustive()
    }
}
