//! What a durable entity has done that is not yet in the store.
//!
//! While a job runs, its effects and its reply gather in [`Job`]. At its end the state is encoded.
//! If anything has changed, all of that joins the entity's one pending commit, and the next job
//! begins at once. A reply that has changed nothing still waits for the commits before it.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::sync::Arc;

use bytes::Bytes;

use super::answers::{HeldReply, Incoming, Origin};
use super::stored::StateCodec;
use crate::cluster::model::call_log::{CallLog, KEY_TIME, KeyedCall, KeyedCalls};
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::wire::{Call, Once};
use crate::cluster::router::CallResult;
use crate::cluster::store::{Due, Loaded, NewCall, Write};
use crate::error::ErrorKind;
use crate::scheduler::{Plan, random_number};

pub(crate) struct DurableState {
    pub(super) codec: StateCodec,
    /// That of the row, once the commit under way has landed.
    revision: i64,
    /// The state as it was after the last job.
    snapshot: String,
    /// Whether the next commit stores `snapshot`. Until a job changes it, it is only the factory's.
    has_state: bool,
    /// The store has `snapshot` itself, or is about to. If not, loading again might give another state,
    /// since a factory, an upgrade or a start hook has had a part in it.
    is_stored: bool,
    is_deleted: bool,
    calls: CallLog,
    keyed_calls: KeyedCalls,
    /// The id of each reminder's stored call.
    reminders: HashMap<String, i64>,
    pub(crate) job: Job,
    pending: Option<Pending>,
    is_committing: bool,
    /// Why no more can be committed.
    failure: Option<Failure>,
    is_closed: bool,
}

/// What the running job has done.
#[derive(Default)]
pub(crate) struct Job {
    pub(crate) effects: Vec<Effect>,
    /// An effect could not be stored, so the job fails.
    pub(crate) fault: Option<Failure>,
    only_reads: bool,
    /// It takes `&mut self`, so its caller counts on the state that it leaves, even if that looks the same.
    is_a_write: bool,
    begun: Option<CallIds>,
    replies: Vec<(HeldReply, Option<CallIds>)>,
}

pub(crate) enum Effect {
    Work(Plan),
    /// A durable tell, or a reminder, which replaces any of its name.
    Call(NewCall),
    CancelReminder(String),
    /// The stored call that has this id has begun.
    Consume(i64),
    Delete,
}

/// What a call is known again by.
struct CallIds {
    once: Option<(Once, u64)>,
    /// Its idempotency key, and its method.
    key: Option<(String, String)>,
}

impl CallIds {
    fn of(call: &Call) -> Self {
        let key = call.idempotency_key.clone().map(|key| (key, call.method.to_string()));
        Self { once: call.once.map(|once| (once, call.id)), key }
    }
}

#[derive(Default)]
struct Pending {
    needs_write: bool,
    work: Vec<Plan>,
    new_calls: Vec<NewCall>,
    removed_calls: Vec<i64>,
    keyed_calls: BTreeMap<String, KeyedCall>,
    replies: Vec<HeldReply>,
}

pub(super) struct EndedJob(Job, StateCodec);

impl EndedJob {
    /// `None` if the job cannot have changed the state.
    pub(super) fn snapshot(
        &mut self,
        state: &dyn Any,
        entity: &EntityId,
        limit: usize,
    ) -> Result<Option<String>, Failure> {
        let not_stored = |kind, problem: String| {
            Failure::new(kind, entity, format_args!("{problem}; the job's changes were not stored"))
        };
        if let Some(fault) = self.0.fault.take() {
            return Err(fault);
        }
        if self.0.only_reads {
            return Ok(None);
        }
        let json = (self.1.encode)(state);
        let json = json.map_err(|error| {
            not_stored(
                ErrorKind::Invalid,
                format!("its state cannot be stored as JSON and loaded again: {error}"),
            )
        })?;
        if json.len() > limit {
            let problem = format!(
                "its state has {} bytes, and the cluster's `max_state` is {limit}",
                json.len()
            );
            return Err(not_stored(ErrorKind::TooLarge, problem));
        }
        Ok(Some(json))
    }
}

/// What follows a job.
pub(super) enum Next {
    /// These may leave now.
    Answer(Vec<HeldReply>),
    /// The entity has a new pending commit.
    Commit,
    /// Nothing of the job is kept, and the entity must be loaded again.
    Fail(Vec<HeldReply>, Failure),
}

impl DurableState {
    pub(super) fn new(codec: StateCodec) -> Self {
        Self {
            codec,
            revision: 0,
            snapshot: String::new(),
            has_state: false,
            is_stored: false,
            is_deleted: false,
            calls: CallLog::default(),
            keyed_calls: KeyedCalls::default(),
            reminders: HashMap::new(),
            job: Job::default(),
            pending: None,
            is_committing: false,
            failure: None,
            is_closed: false,
        }
    }

    /// Takes all that was loaded but the state itself.
    pub(super) fn load(
        &mut self,
        loaded: Loaded,
        keyed: Vec<KeyedCall>,
        has_state: bool,
    ) -> Result<(), String> {
        self.calls = CallLog::decode(&loaded.calls)
            .map_err(|error| format!("its stored record of calls is damaged: {error}"))?;
        keyed.into_iter().for_each(|call| drop(self.keyed_calls.note(call)));
        (self.revision, self.reminders, self.has_state) =
            (loaded.revision, loaded.reminders, has_state);
        Ok(())
    }

    /// Sets the state from which changes are counted.
    pub(super) fn set_snapshot(&mut self, json: String, is_stored: bool) {
        (self.snapshot, self.is_stored) = (json, is_stored);
    }

    /// Asked as a call's job is about to begin. If the call has run before, gives its result instead.
    pub(super) fn begin(
        &mut self,
        incoming: &Incoming,
        only_reads: bool,
        is_concurrent: bool,
        now: i64,
    ) -> Option<CallResult> {
        let call = &incoming.call;
        let known = if only_reads { None } else { self.known_result(call, now) };
        self.job.only_reads = only_reads || known.is_some();
        self.job.is_a_write = !self.job.only_reads && !is_concurrent;
        if let Origin::Store(stored) = &incoming.from {
            let Some(name) = &stored.reminder else {
                self.job.effects.push(Effect::Consume(stored.id));
                return None;
            };
            if self.reminders.get(name) != Some(&stored.id) {
                // An earlier job has cancelled or replaced it.
                return Some(Ok(Bytes::new()));
            }
            self.job.effects.push(match stored.repeat {
                None => Effect::CancelReminder(name.clone()),
                Some((period, due_at)) => Effect::Call(NewCall {
                    id: random_number(),
                    entity: call.entity.clone(),
                    method: call.method.to_string(),
                    input: call.input.clone(),
                    reminder: Some(name.clone()),
                    period: Some(period),
                    due: Due::At(due_at),
                }),
            });
        } else if !self.job.only_reads {
            self.job.begun = Some(CallIds::of(call));
        }
        known
    }

    fn known_result(&self, call: &Call, now: i64) -> Option<CallResult> {
        let keyed = call.idempotency_key.as_ref().and_then(|key| self.keyed_calls.find(key, now));
        let output = match keyed {
            Some(first) if first.method != call.method => {
                let problem = format!(
                    "this idempotency key has been used with `{}`, so it cannot be with `{}`",
                    first.method, call.method
                );
                return Some(Err(Failure::new(ErrorKind::Invalid, &call.entity, problem)));
            }
            Some(first) => first.output.clone(),
            None => self.calls.find(call.once.filter(|once| once.is_repeat)?, call.id)?,
        };
        let problem = "the call came before, and its output is not known: the job has not ended, was cut off, or gave too much to keep";
        Some(output.ok_or_else(|| {
            Failure::new(ErrorKind::Aborted, &call.entity, problem).may_have_run_if(true)
        }))
    }

    /// Keeps a reply until the next end of a job. `is_noted` says whether the call's id is to lead to
    /// this result. Gives the reply back if the actor has exited.
    pub(super) fn hold(&mut self, reply: HeldReply, is_noted: bool) -> Option<HeldReply> {
        if self.is_closed {
            return Some(reply);
        }
        let ids = is_noted.then(|| CallIds::of(&reply.0.call));
        self.job.replies.push((reply, ids));
        None
    }

    pub(super) fn close(&mut self) -> Vec<HeldReply> {
        self.is_closed = true;
        take(&mut self.job).replies.into_iter().map(|(reply, _)| reply).collect()
    }

    pub(super) fn end_job(&mut self) -> EndedJob {
        EndedJob(take(&mut self.job), self.codec)
    }

    pub(super) fn apply(
        &mut self,
        EndedJob(job, _): EndedJob,
        snapshot: Result<Option<String>, Failure>,
        now: i64,
    ) -> Next {
        let snapshot = match self.failure.clone().map_or(snapshot, Err) {
            Ok(snapshot) => snapshot,
            Err(failure) => {
                self.failure = Some(failure.clone());
                return Next::Fail(
                    job.replies.into_iter().map(|(reply, _)| reply).collect(),
                    failure,
                );
            }
        };
        let was_pending = self.pending.is_some();
        let mut pending = self.pending.take().unwrap_or_default();
        let is_new =
            |snapshot: &String| *snapshot != self.snapshot || (job.is_a_write && !self.is_stored);
        if let Some(snapshot) = snapshot.filter(|snapshot| is_new(snapshot) && !self.is_deleted) {
            (self.snapshot, self.has_state, self.is_stored) = (snapshot, true, true);
            pending.needs_write = true;
        }
        job.effects.into_iter().for_each(|effect| self.apply_effect(effect, &mut pending));
        job.begun.into_iter().for_each(|ids| self.note(ids, None, now, &mut pending));
        for (reply, ids) in job.replies {
            ids.into_iter().for_each(|ids| self.note(ids, reply.1.clone().ok(), now, &mut pending));
            pending.replies.push(reply);
        }
        if !was_pending
            && !pending.needs_write
            && (!self.is_committing || pending.replies.is_empty())
        {
            return Next::Answer(pending.replies);
        }
        self.pending = Some(pending);
        if was_pending { Next::Answer(Vec::new()) } else { Next::Commit }
    }

    fn apply_effect(&mut self, effect: Effect, pending: &mut Pending) {
        let removed_before = pending.removed_calls.len();
        match effect {
            Effect::Work(plan) => pending.work.push(plan),
            Effect::Call(call) => {
                let replaced =
                    call.reminder.clone().and_then(|name| self.reminders.insert(name, call.id));
                pending.removed_calls.extend(replaced);
                pending.new_calls.push(call);
            }
            Effect::CancelReminder(name) => {
                pending.removed_calls.extend(self.reminders.remove(&name))
            }
            Effect::Consume(id) => pending.removed_calls.push(id),
            Effect::Delete => {
                pending.removed_calls.extend(self.reminders.drain().map(|(_, id)| id));
                pending.needs_write |= self.revision != 0;
                (self.has_state, self.is_deleted) = (false, true);
            }
        }
        pending.needs_write |= removed_before < pending.removed_calls.len()
            || !pending.work.is_empty()
            || !pending.new_calls.is_empty();
    }

    /// A call that has changed nothing needs no write for its id, since running it again would do no
    /// harm. Its id goes along with any later write.
    fn note(&mut self, ids: CallIds, output: Option<Bytes>, now: i64, pending: &mut Pending) {
        ids.once.into_iter().for_each(|(once, id)| self.calls.note(once, id, output.clone(), now));
        if let Some((key, method)) = ids.key {
            let expires_at = self
                .keyed_calls
                .find(&key, now)
                .map_or(now + KEY_TIME.as_micros() as i64, |call| call.expires_at);
            let kept =
                self.keyed_calls.note(KeyedCall { key: key.clone(), method, output, expires_at });
            pending.keyed_calls.insert(key, kept);
            pending.needs_write = true;
        }
    }

    /// Takes the pending commit: what to write, if anything, and the replies that wait for that.
    pub(super) fn begin_commit(
        &mut self,
        entity: &Arc<EntityId>,
        now: i64,
    ) -> (Option<Write>, Vec<HeldReply>) {
        let Pending { needs_write, work, new_calls, removed_calls, keyed_calls, replies } =
            self.pending.take().unwrap_or_default();
        self.is_committing = true;
        let write = needs_write.then(|| {
            let revision = random_number().max(1);
            Write {
                entity: entity.clone(),
                version: self.codec.version,
                state: self.has_state.then(|| self.snapshot.clone()),
                calls: self.calls.encode(now),
                revision,
                previous_revision: std::mem::replace(&mut self.revision, revision),
                work,
                new_calls,
                removed_calls,
                keyed_calls,
            }
        });
        (write, replies)
    }

    /// After a failure, gives the replies of later jobs, which have seen what was not stored.
    pub(super) fn end_commit(&mut self, failure: Option<&Failure>) -> Vec<HeldReply> {
        self.is_committing = false;
        let Some(failure) = failure else { return Vec::new() };
        self.failure = Some(failure.clone());
        self.pending.as_mut().map(take).unwrap_or_default().replies
    }
}
