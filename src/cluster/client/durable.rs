//! What a durable entity's jobs can add to their commit.

use std::time::Duration;

use super::call::EntityCall;
use super::entity::{Entity, own_context};
use crate::cluster::host::{Effect, EntityContext, Stored};
use crate::cluster::model::failure::Failure;
use crate::cluster::model::lease::micros;
use crate::cluster::store::{Due, NewCall};
use crate::error::ErrorKind;
use crate::scheduler::{Schedulable, random_number};

/// An entity whose state is stored. `#[actor(entity = "name", durable)]` implements this, for a type
/// that has serde's `Serialize` and `Deserialize`.
///
/// The state is loaded when the entity starts, and stored after each job that changes it. No reply
/// leaves before the state that it saw is committed. What a job asks for through these methods is
/// committed with that state, or not at all. A job that returns an `Err` is committed as any other
/// is, and one that panics is not.
///
/// If something that a job has asked for cannot be stored, such as work that is too large, nothing of
/// that job is, and its call fails with the reason.
///
/// ```
/// use std::time::Duration;
/// use serde::{Deserialize, Serialize};
/// use workhive::Actor;
/// use workhive::cluster::{Durable, Entity};
///
/// #[derive(Actor, Default, Serialize, Deserialize)]
/// #[actor(entity = "account", durable)]
/// struct Account {
///     balance: u64,
/// }
///
/// #[workhive::jobs(remote)]
/// impl Account {
///     pub fn deposit(&mut self, amount: u64) {
///         self.balance += amount;
///     }
///
///     pub fn close(&mut self, heir: String) {
///         self.tell_durably(self.cluster().entity::<Account>(heir).deposit(self.balance));
///         self.delete();
///     }
/// }
/// ```
///
/// # Panics
///
/// Each method does outside the jobs and hooks of an entity that a cluster has started. In a stop
/// hook or a panic hook they have no effect.
pub trait Durable: Entity + Stored {
    /// Schedules a [`WorkRequest`](crate::scheduler::WorkRequest) or a
    /// [`Chain`](crate::scheduler::Chain) on the cluster's scheduler.
    #[track_caller]
    fn schedule(&mut self, request: impl Schedulable) {
        let context = own_context::<Self>("schedule");
        let plan = context.shared.store.scheduler.checked_plan(request);
        add(
            &context,
            plan.map(Effect::Work)
                .map_err(|error| format!("its work cannot be scheduled: {error}")),
        );
    }

    /// Stores a call to a durable entity, which runs it once, however many processes die meanwhile.
    ///
    /// The call has no deadline. If it fails, as by a panic or on a version that lacks its method, it
    /// is tried again after a second, and then ever more slowly, up to every ten minutes. One
    /// entity's calls to another run in order, except that later ones pass one that has failed.
    #[track_caller]
    fn tell_durably<O>(&mut self, call: EntityCall<O>) {
        let context = own_context::<Self>("tell_durably");
        add(&context, stored(call, None, Duration::ZERO, None).map(Effect::Call));
    }

    /// Has this entity call itself after `delay`, even if it has stopped or its process has died by
    /// then. It replaces any reminder of the same name. A reminder that fails is tried again, as a
    /// [durable tell](Self::tell_durably) is.
    ///
    /// `call` gets the entity's own reference, as in `|me| me.expire(7)` or `CartRef::clear`.
    #[track_caller]
    fn remind_after<O>(
        &mut self,
        name: impl Into<String>,
        delay: Duration,
        call: impl FnOnce(&Self::Ref) -> EntityCall<O>,
    ) {
        remind::<Self, O>(self, &name.into(), delay, None, call);
    }

    /// As [`remind_after`](Self::remind_after), and then again after each `period`. If periods were
    /// missed, the reminder runs once for all of them, and then keeps to its times.
    #[track_caller]
    fn remind_every<O>(
        &mut self,
        name: impl Into<String>,
        period: Duration,
        call: impl FnOnce(&Self::Ref) -> EntityCall<O>,
    ) {
        remind::<Self, O>(self, &name.into(), period, Some(period), call);
    }

    /// Ends the reminder of this name, if there is one. It does not run after this, even if it is due.
    #[track_caller]
    fn cancel_reminder(&mut self, name: impl Into<String>) {
        add(&own_context::<Self>("cancel_reminder"), Ok(Effect::CancelReminder(name.into())));
    }

    /// Deletes the stored state and the reminders, and stops the actor after this job. The next call
    /// starts it from its factory. The work and the durable tells of this job still go out.
    #[track_caller]
    fn delete(&mut self) {
        add(&own_context::<Self>("delete"), Ok(Effect::Delete));
        self.quit();
    }
}

fn add(context: &EntityContext, effect: Result<Effect, String>) {
    let Some(durable) = &context.durable else { return };
    let job = &mut durable.lock().job;
    match effect {
        Ok(effect) => job.effects.push(effect),
        Err(problem) => {
            let problem = format_args!("{problem}; the job's changes were not stored");
            job.fault.get_or_insert(Failure::new(ErrorKind::Invalid, &context.entity, problem));
        }
    }
}

#[track_caller]
fn remind<A: Durable, O>(
    actor: &A,
    name: &str,
    delay: Duration,
    period: Option<Duration>,
    call: impl FnOnce(&A::Ref) -> EntityCall<O>,
) {
    let context = own_context::<A>("remind");
    let call = call(&actor.cluster().entity::<A>(actor.key()));
    let stored = if call.unsent.first.entity != context.entity {
        Err("a reminder must be a call to the entity itself".to_owned())
    } else if !(1..=256).contains(&name.len()) {
        Err("a reminder's name must have from 1 to 256 bytes".to_owned())
    } else if period.is_some_and(|period| period < Duration::from_millis(1)) {
        Err("a reminder's period must be a millisecond or more".to_owned())
    } else {
        stored(call, Some(name), delay, period)
    };
    add(&context, stored.map(Effect::Call));
}

fn stored<O>(
    call: EntityCall<O>,
    reminder: Option<&str>,
    delay: Duration,
    period: Option<Duration>,
) -> Result<NewCall, String> {
    let unsent = call.unsent;
    let entity = unsent.first.entity.clone();
    if !unsent.is_durable {
        return Err(format!("a durable tell needs a durable receiver, and {entity} is not"));
    }
    if !unsent.steps.is_empty() || unsent.idempotency_key.is_some() {
        return Err("a stored call can have no `resume_on` and no idempotency key".to_owned());
    }
    let input = unsent
        .check()
        .and(unsent.input)
        .map_err(|failure| format!("a call cannot be stored: {}", failure.message()))?;
    Ok(NewCall {
        id: random_number(),
        entity,
        method: unsent.first.method.into_owned(),
        input,
        reminder: reminder.map(str::to_owned),
        period: period.map(|period| micros(period) as i64),
        due: Due::After(micros(delay) as i64),
    })
}
