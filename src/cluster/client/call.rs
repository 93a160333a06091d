//! A call to an entity, and the ways of sending it.

use std::any::{TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::entity::{Addresses, RemoteJobs};
use super::handle::Cluster;
use super::sending::{EntityAsk, EntityTell, Unsent};
use crate::cluster::model::codec::{Encoder, RemoteValue};
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::wire::Step;
use crate::error::Error;
use crate::park;
use crate::reply::{Flatten, Reply};

/// A job addressed to an entity, not yet sent. It is sent as a local [`Call`](crate::Call) is:
///
/// | | waits for room | gives the result |
/// | --- | --- | --- |
/// | `.await` | yes | yes |
/// | [`wait`](Self::wait) | yes, blocking | yes, blocking |
/// | [`start`](Self::start) | no | through a [`Reply`] |
/// | [`tell`](Self::tell) | yes | no |
/// | [`try_tell`](Self::try_tell) | no | no |
///
/// It runs at most once or, on a [durable](crate::cluster::Durable) entity, takes effect at most once.
/// It always has a deadline. One sender's calls to one entity run in the order
/// in which they were sent.
///
/// # Errors
///
/// Those of a local call, and:
///
/// | kind | when |
/// | --- | --- |
/// | [`Aborted`](crate::ErrorKind::Aborted) | the owner was lost before it answered |
/// | [`Invalid`](crate::ErrorKind::Invalid) | the owner lacks the method, or a value does not encode or decode |
/// | [`TooLarge`](crate::ErrorKind::TooLarge) | the key, the input or the output is over its limit |
///
/// [`Error::may_have_run`] tells whether it is safe to send again.
///
/// # Cancel safety
///
/// An await that is dropped while it waits for room or for an owner has sent nothing. Dropped later,
/// the job still runs.
#[must_use = "a call does nothing until it is awaited, started or told"]
pub struct EntityCall<O> {
    pub(super) unsent: Unsent,
    output: PhantomData<fn() -> O>,
}

impl<O> EntityCall<O> {
    pub(super) fn new(
        cluster: Cluster,
        entity: Arc<EntityId>,
        is_durable: bool,
        method: &'static str,
        input: Encoder,
    ) -> Self {
        let settings = &cluster.node.settings;
        let input = input.finish(settings.max_message, &entity, method, "input");
        let (timeout, first) = (settings.call_timeout, Step { entity, method: method.into() });
        let unsent = Unsent {
            cluster,
            first,
            input,
            steps: Vec::new(),
            timeout,
            checks_deadlocks: true,
            is_durable,
            idempotency_key: None,
        };
        Self { unsent, output: PhantomData }
    }

    /// Sets one deadline over the whole call, counted from when it is sent, in place of the
    /// cluster's [default](crate::cluster::ClusterBuilder::call_timeout). A job that has not begun
    /// by then never runs; one that has runs on.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.unsent.timeout = timeout;
        self
    }

    /// Makes a call to a [durable](crate::cluster::Durable) entity safe to repeat, from any process.
    /// If the entity has run a call with this key, it gives that call's output and runs nothing. The
    /// arguments are not compared, and a job that takes `&self` ignores the key.
    ///
    /// A key has from 1 to 256 bytes. It holds for 24 hours, if it is among its entity's last 10,000.
    /// The call fails as [`Invalid`](crate::ErrorKind::Invalid) if the entity is not durable, the key
    /// was used with another method, or the call has a [`resume_on`](Self::resume_on).
    pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
        self.unsent.idempotency_key = Some(key.into());
        self
    }

    /// Keeps the wait for this call out of deadlock detection. It is for a job that has a way out
    /// which detection cannot see, such as a timer in the same `select!`.
    pub fn no_deadlock_check(mut self) -> Self {
        self.unsent.checks_deadlocks = false;
        self
    }

    /// Makes the output the argument of `method` on the entity `other`, as in
    /// `.resume_on(&bob, AccountRef::deposit)`. The output goes from owner to owner. The call's
    /// result is that of its last job, and a job that fails ends the call.
    ///
    /// # Panics
    ///
    /// If `method` is a closure or another function, which could not run where the output is.
    #[track_caller]
    pub fn resume_on<H, F, P>(mut self, other: &H, _method: F) -> EntityCall<P>
    where
        H: Addresses<Entity: RemoteJobs>,
        F: Fn(&H, O) -> EntityCall<P> + 'static,
    {
        let mut name = None;
        H::Entity::__each_job(&mut |job| {
            name = name.or((job.method == TypeId::of::<F>()).then_some(job.name))
        });
        let Some(name) = name else {
            panic!(
                "`resume_on` takes a method of `{}` by its path, not a closure or a pointer",
                type_name::<H>()
            )
        };
        self.unsent.steps.push(Step { entity: other.id.clone(), method: name.into() });
        EntityCall { unsent: self.unsent, output: PhantomData }
    }

    /// Waits for room and sends the call. If the job then fails, that is a
    /// [dead letter](crate::Event::DeadLetter) here. If it returns an `Err`, that is an
    /// [unread error](crate::Event::UnreadError) on its owner.
    pub fn tell(self) -> EntityTell {
        EntityTell::new(self.unsent)
    }

    /// As [`tell`](Self::tell), without waiting. A call that cannot be sent yet is kept here until
    /// its deadline.
    ///
    /// # Errors
    ///
    /// If too many calls are being kept, the input cannot be sent, or the cluster has shut down.
    pub fn try_tell(self) -> Result<(), Error> {
        self.unsent.try_tell()
    }
}

impl<O: RemoteValue + Send + 'static> EntityCall<O> {
    /// Sends the call now, or keeps it here until it can be sent. If too many calls are being kept,
    /// the reply is [`Full`](crate::ErrorKind::Full).
    ///
    /// [Cancelling](Reply::cancel) the reply withdraws only a call that is still here. The wait for
    /// a reply is outside deadlock detection, so a cycle through it ends at the deadline.
    pub fn start(self) -> Reply<O> {
        self.unsent.start()
    }

    /// Blocks this thread until there is a result. It is for plain threads, `spawn_blocking` and
    /// sync jobs on thread workers.
    ///
    /// # Errors
    ///
    /// The same as awaiting the call.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks.
    #[track_caller]
    pub fn wait(self) -> Result<O, Error> {
        park::wait(self.into_future())
    }
}

impl<T, E: From<Error>> EntityCall<Result<T, E>> {
    /// Gives one `Result` in place of two: a failure of the call is converted into the job's own
    /// error type. It comes after the call's options.
    pub fn flatten(self) -> Flatten<EntityAsk<Result<T, E>>> {
        Flatten(EntityAsk::new(self.unsent))
    }
}

impl<O: RemoteValue + Send + 'static> IntoFuture for EntityCall<O> {
    type Output = Result<O, Error>;
    type IntoFuture = EntityAsk<O>;

    fn into_future(self) -> EntityAsk<O> {
        EntityAsk::new(self.unsent)
    }
}

impl<O> fmt::Debug for EntityCall<O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntityCall")
            .field("entity", &format_args!("{}", self.unsent.first.entity))
            .field("method", &self.unsent.first.method)
            .field("timeout", &self.unsent.timeout)
            .finish_non_exhaustive()
    }
}
