//! The start of a durable entity: its stored state is loaded, and then its own start hook runs.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep};

use super::context::EntityContext;
use super::stored::{StateCodec, Stored, StoredState, restore};
use crate::cluster::model::call_log::KeyedCall;
use crate::cluster::store::Loaded;
use crate::scheduler::{SchedulerError, SchedulerErrorKind};
use crate::worker::{HookFuture, JobGate};
use crate::{Actor, BoxError};

/// How the entities of the type `A` are stored.
pub struct Storage<A> {
    pub(super) codec: StateCodec,
    pub(super) start: for<'a> fn(&'a mut A) -> HookFuture<'a>,
}

/// The traits that a durable entity needs, as one, so that their lack is one error.
#[doc(hidden)]
#[diagnostic::on_unimplemented(
    message = "the durable entity `{Self}` cannot be stored",
    label = "this must be `Send`, and a type that serde can serialise and deserialise",
    note = "add `#[derive(Serialize, Deserialize)]`, with `#[serde(skip)]` on the fields that are not to be stored"
)]
pub trait Storable: Sized {
    const STORAGE: Storage<Self>;
}

#[diagnostic::do_not_recommend]
impl<A: Actor + Stored + Serialize + DeserializeOwned + Send> Storable for A {
    const STORAGE: Storage<Self> =
        Storage { codec: StateCodec::of::<A>(), start: |actor| Box::pin(start(actor)) };
}

impl<A> fmt::Debug for Storage<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Storage(version {})", self.codec.version)
    }
}

async fn start<A: Actor + Stored + DeserializeOwned>(actor: &mut A) -> Result<(), BoxError> {
    let context = EntityContext::current().ok_or("no cluster has started it")?;
    let durable = context.durable.as_ref().ok_or("it is not durable")?;
    let (mut loaded, keyed_calls) = load(&context).await?;
    let state = loaded.state.take();
    durable.lock().load(loaded, keyed_calls, state.is_some())?;
    state
        .clone()
        .map_or(Ok(()), |(version, json)| restore(actor, StoredState { version, json }))?;
    if !context.is_open() {
        return Ok(());
    }
    actor.on_start().await?;
    // What the hook or an upgrade has changed is stored with the next change, so a read writes nothing.
    let encode = durable.lock().codec.encode;
    let json =
        encode(actor).map_err(|error| format!("its state cannot be stored as JSON: {error}"))?;
    let is_stored =
        state.is_some_and(|(version, stored)| version == A::__VERSION && stored == json);
    durable.lock().set_snapshot(json, is_stored);
    if let Some(fault) = &durable.lock().job.fault {
        return Err(fault.message().into());
    }
    if !durable.lock().job.effects.is_empty() {
        context.clone().job_ended(actor);
    }
    Ok(())
}

/// Waits for a store that is away for up to half a lease.
async fn load(context: &EntityContext) -> Result<(Loaded, Vec<KeyedCall>), BoxError> {
    let (store, began) = (&context.shared.store, Instant::now());
    let mut delay = Duration::from_millis(10);
    loop {
        match try_load(context).await {
            Ok(loaded) => return Ok(loaded),
            Err(error)
                if error.kind() == SchedulerErrorKind::Store
                    && began.elapsed() < store.lease / 2 =>
            {
                sleep(delay).await
            }
            Err(error) => return Err(format!("its state cannot be loaded: {error}").into()),
        }
        delay = (delay * 2).min(Duration::from_millis(500));
    }
}

async fn try_load(context: &EntityContext) -> Result<(Loaded, Vec<KeyedCall>), SchedulerError> {
    let (sender, receiver) = oneshot::channel();
    let _ = context.shared.loads.send((context.entity.clone(), sender));
    let loaded = receiver.await.map_err(|_| SchedulerError::closed())??;
    let keyed_calls = if loaded.has_keyed_calls {
        context.shared.store.keyed_calls(&context.entity).await?
    } else {
        Vec::new()
    };
    Ok((loaded, keyed_calls))
}
