//! The task that commits durable entities, and then lets their replies go. All the entities that
//! have changed during one commit share the next.
//!
//! While the store is away it keeps trying, until the lease ends. If the store answers and refuses a
//! commit, the entities are tried in halves, so that only the one at fault fails.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::yield_now;
use tokio::time::sleep;

use super::answers::HeldReply;
use super::context::{EntityContext, Shared};
use crate::cluster::metrics;
use crate::cluster::model::failure::Failure;
use crate::cluster::model::ids::MemberId;
use crate::cluster::store::Write;
use crate::error::ErrorKind;
use crate::scheduler::{SchedulerError, SchedulerErrorKind, StoreRetry};

/// The most entities in one commit. It takes no further one once it has `MAX_BYTES` of state.
const MAX_ENTITIES: usize = 512;
const MAX_BYTES: usize = 8 << 20;
const IDLE_YIELDS: u32 = 32;
/// How often one entity's commit is tried on a store that answers.
const TRIES: u32 = 3;

struct Entry {
    context: Arc<EntityContext>,
    write: Arc<Write>,
    replies: Vec<HeldReply>,
}

pub(super) async fn run(shared: Arc<Shared>, mut changed: UnboundedReceiver<Arc<EntityContext>>) {
    let (mut answered, mut ended_before) = (0, 0);
    while let Some(first) = changed.recv().await {
        if answered > 1 {
            wait_for_callers(&shared, ended_before + answered).await;
        }
        let (mut batch, mut bytes, now) = (Vec::new(), 0, shared.store.rough_time());
        let mut next = Some(first);
        while let Some(context) = next {
            let taken =
                context.durable.as_ref().map(|it| it.lock().begin_commit(&context.entity, now));
            match taken.unwrap_or_default() {
                (None, replies) => finish(&context, replies, None),
                (Some(write), replies) => {
                    bytes += write.state.as_ref().map_or(0, String::len);
                    batch.push(Entry { context, write: Arc::new(write), replies });
                }
            }
            next = (batch.len() < MAX_ENTITIES && bytes < MAX_BYTES)
                .then(|| changed.try_recv().ok())
                .flatten();
        }
        answered = batch.iter().map(|entry| entry.replies.len()).sum();
        if !commit_all(&shared, batch).await {
            tracing::warn!(
                "a commit of durable entities was refused, because another process owns them now"
            );
            shared.lease.end();
            return shared.answers.router.on_stale_view.notify_one();
        }
        ended_before = shared.ended_jobs.load(SeqCst);
    }
}

/// Callers that have just been answered often call again at once. Without this wait they would just
/// miss the next commit, and would then take turns with the others in commits of half the size. It
/// only yields, until the count of ended jobs reaches `expected` or stops rising.
async fn wait_for_callers(shared: &Shared, expected: usize) {
    let (mut last, mut idle_yields) = (shared.ended_jobs.load(SeqCst), 0);
    while last < expected && idle_yields < IDLE_YIELDS {
        yield_now().await;
        let ended = shared.ended_jobs.load(SeqCst);
        idle_yields =
            if std::mem::replace(&mut last, ended) == ended { idle_yields + 1 } else { 0 };
    }
}

/// Gives `false` if this process no longer owns the entities.
async fn commit_all(shared: &Shared, batch: Vec<Entry>) -> bool {
    let mut parts = vec![(batch, 1)];
    while let Some((part, tries)) = parts.pop() {
        if part.is_empty() {
            continue;
        }
        let writes = Vec::from_iter(part.iter().map(|entry| entry.write.clone()));
        let error = match shared.store.commit(shared.lease.member, shared.shards, &writes).await {
            Ok(()) => {
                metrics::count("workhive_entity_commits_total");
                committed(shared, part);
                continue;
            }
            Err(error) => error,
        };
        let ((revision, owner), was_away) = look_up(shared, &writes[0]).await;
        let mut part = part;
        if owner != Some(shared.lease.member) {
            return false;
        } else if revision == writes[0].revision {
            committed(shared, part);
        } else if was_away {
            parts.push((part, tries));
        } else if part.len() > 1 {
            let later = part.split_off(part.len() / 2);
            parts.extend([(later, 1), (part, 1)]);
        } else if tries < TRIES && error.kind() == SchedulerErrorKind::Store {
            sleep(Duration::from_millis(10)).await;
            parts.push((part, tries + 1));
        } else {
            part.into_iter().for_each(|entry| failed(entry, &error));
        }
    }
    true
}

/// Waits for the store. Gives the entity's revision and owner, and whether the store was away.
async fn look_up(shared: &Shared, write: &Write) -> ((i64, Option<MemberId>), bool) {
    let mut retry =
        StoreRetry::new("commit durable entities").with_max_delay(Duration::from_millis(250));
    let mut was_away = false;
    loop {
        match shared.store.revision_and_owner(&write.entity, shared.shards).await {
            Ok(found) => {
                retry.succeeded();
                return (found, was_away);
            }
            Err(error) => sleep(retry.failed(&error)).await,
        }
        was_away = true;
    }
}

fn committed(shared: &Shared, entries: Vec<Entry>) {
    let mut receivers = entries
        .iter()
        .flat_map(|entry| &entry.write.new_calls)
        .map(|call| &*call.entity)
        .peekable();
    if receivers.peek().is_some() {
        shared.answers.router.hint_stored(receivers);
    }
    entries.into_iter().for_each(|entry| finish(&entry.context, entry.replies, None));
}

fn failed(entry: Entry, error: &SchedulerError) {
    let (entity, error) = (&entry.context.entity, error.to_string());
    metrics::count("workhive_entity_failed_commits_total");
    tracing::warn!(
        kind = &*entity.kind,
        key = entity.key,
        error,
        "a durable entity could not be stored, and will be loaded again"
    );
    let failure = Failure::new(
        ErrorKind::Aborted,
        entity,
        format_args!("its changes could not be stored: {error}"),
    );
    entry.context.is_stale.store(true, SeqCst);
    finish(&entry.context, entry.replies, Some(failure));
}

fn finish(context: &EntityContext, mut replies: Vec<HeldReply>, failure: Option<Failure>) {
    replies.extend(context.durable.iter().flat_map(|it| it.lock().end_commit(failure.as_ref())));
    match &failure {
        Some(failure) => context.shared.answers.fail_all(replies, failure),
        None => context.shared.answers.finish_all(replies),
    }
    if context.queued.fetch_sub(1, SeqCst) == 1 {
        context.notify_if_watched();
    }
}
