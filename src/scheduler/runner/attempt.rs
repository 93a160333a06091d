//! One attempt, from its claim to its outcome.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_core::future::BoxFuture;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::attempt_data::{AttemptData, SavedProgress};
use super::attempt_handle::{AttemptHandle, StopReason};
use super::expirer::check_deadline;
use super::hooks::{AttemptDetails, TimeLimits, run_in_hooks};
use super::input::{parent_outputs, record};
use super::kind_registry::WorkFn;
use super::shared::Shared;
use crate::Hive;
use crate::error::{Error, Panic, catch};
use crate::scheduler::model::codec::check_size;
use crate::scheduler::model::{Outcome, Spec, WorkError, WorkFailure, WorkResult};
use crate::scheduler::ops::{Claimed, Completion};

/// The body of an attempt's task: runs the claimed work and queues its outcome for the completer.
pub(super) async fn run_attempt(
    shared: Arc<Shared>,
    handle: Arc<AttemptHandle>,
    work_fn: Arc<WorkFn>,
    claimed: Claimed,
) {
    let began = work_fn.metrics.attempt_began(&claimed);
    let spec = Spec::decode(claimed.work.spec.as_deref()).and_then(Spec::check_runnable);
    let periodic = spec.as_ref().is_ok_and(|spec| spec.recurrence.is_some());
    let outputs = match claimed.work.has_parents {
        // Boxed, so that this future does not enlarge the task of work without parents.
        true => Box::pin(parent_outputs(&shared, &handle)).await,
        false => Ok(Vec::new()),
    };
    let outputs = match spec.as_ref().ok().and_then(|spec| spec.deadline) {
        Some(deadline) => Box::pin(check_deadline(&shared, &handle, deadline)).await.and(outputs),
        None => outputs,
    };
    let outcome = match (spec, outputs) {
        _ if handle.stop_reason().is_some() => Outcome::Release,
        (Ok(spec), Ok(outputs)) if shared.hooks.has_around() => {
            Box::pin(run_hooked(&shared, &handle, &work_fn, spec, claimed, outputs)).await
        }
        (Ok(spec), Ok(outputs)) => {
            run_work(&shared, &handle, &work_fn, &spec, claimed, outputs).await
        }
        (Err(error), _) => Outcome::Fail(WorkFailure::new(error)),
        (_, Err(outcome)) => outcome,
    };
    work_fn.metrics.attempt_ended(began, || handle.ending(&outcome));
    match &outcome {
        Outcome::Retry(failure, _) => {
            tracing::warn!(error = failure.message(), "an attempt went wrong")
        }
        Outcome::Fail(failure) => tracing::warn!(error = failure.message(), "an attempt gave up"),
        Outcome::Snooze(delay) => tracing::debug!(?delay, "an attempt snoozed"),
        Outcome::Success(_) | Outcome::Release | Outcome::Expire => {}
    }
    let completion = Completion { id: handle.id, token: handle.token, periodic, outcome };
    let to_wake = shared.in_flight.push_completion(completion);
    if to_wake.dispatcher {
        shared.bus.on_queued.notify();
    }
    if to_wake.overflow_completer {
        shared.on_full_batch.notify();
    }
    shared.on_completion.notify();
    if !handle.needs.constraints.is_empty() {
        shared.on_constraints.notify();
    }
}

/// As [`run_work`], inside the hooks that wrap attempts.
async fn run_hooked(
    shared: &Arc<Shared>,
    handle: &Arc<AttemptHandle>,
    work_fn: &Arc<WorkFn>,
    spec: Spec,
    claimed: Claimed,
    outputs: Vec<String>,
) -> Outcome {
    let record = match record(shared, handle).await {
        Ok(record) => record,
        Err(outcome) => return outcome,
    };
    let details = Arc::new(AttemptDetails {
        handle: handle.clone(),
        attempt: claimed.work.attempt,
        is_last: spec.backoff.is_last_attempt(claimed.work.attempt),
        key: record.key,
        name: record.name,
        tags: record.tags,
        payload: claimed.work.payload.clone(),
    });
    let (hooks, stop_grace) = (shared.hooks.around(), shared.settings.stop_grace);
    let limits = TimeLimits { timeout: spec.timeout, stop_grace, blocks: work_fn.blocks };
    let (shared, handle, work_fn) = (shared.clone(), handle.clone(), work_fn.clone());
    let work = async move {
        // The attempt may have been stopped while the hooks prepared for it.
        match handle.stop_reason() {
            None => run_work(&shared, &handle, &work_fn, &spec, claimed, outputs).await,
            Some(StopReason::TimedOut) => timed_out(spec.timeout),
            Some(_) => Outcome::Release,
        }
    };
    run_in_hooks(hooks, details, limits, Box::pin(work)).await
}

/// Runs the user's code for the work. None of its panics get past this.
async fn run_work(
    shared: &Arc<Shared>,
    handle: &Arc<AttemptHandle>,
    work_fn: &WorkFn,
    spec: &Spec,
    claimed: Claimed,
    outputs: Vec<String>,
) -> Outcome {
    match catch(|| start_work(shared, handle, work_fn, spec, claimed, outputs)) {
        Ok(Ok(work)) => run_with_timeout(shared, handle, work, spec.timeout, work_fn.blocks).await,
        Ok(Err(error)) => error.into_outcome(0),
        Err(panic) => panicked(panic).into_outcome(0),
    }
}

type WorkFuture = BoxFuture<'static, WorkResult<String>>;

/// Calls the kind's registered function, which runs the user's code and so may panic.
fn start_work(
    shared: &Arc<Shared>,
    handle: &Arc<AttemptHandle>,
    work_fn: &WorkFn,
    spec: &Spec,
    Claimed { work, .. }: Claimed,
    parent_outputs: Vec<String>,
) -> WorkResult<WorkFuture> {
    let input = work.has_parents.then(|| merge_input(shared, spec, &parent_outputs)).transpose()?;
    let data = AttemptData {
        handle: handle.clone(),
        attempt: work.attempt,
        is_last: spec.backoff.is_last_attempt(work.attempt),
        snoozes: spec.snoozes,
        parent_outputs,
        input,
        saved: Mutex::new(SavedProgress { progress: None, checkpoint: work.checkpoint }),
    };
    Ok((work_fn.start)(work.payload, data))
}

fn merge_input(shared: &Shared, spec: &Spec, outputs: &[String]) -> WorkResult<String> {
    let merged = match spec.merger.name() {
        None => spec.merger.merge(outputs).map_err(Into::into),
        Some(name) => {
            // A missing merger is a retry: another process, or the next deploy, may have it.
            let merger = shared.registry.lock().mergers.get(name).cloned();
            merger.ok_or_else(|| {
                WorkError::retry(format!("this process has not registered the merger {name:?}"))
            })?(outputs)
        }
    };
    let merged = merged.map_err(|error| {
        WorkError::fail(format!("its parents' outputs cannot be merged: {error}"))
    })?;
    check_size("its merged input", &merged, shared.settings.max_payload)
        .map_err(WorkError::fail)?;
    Ok(merged)
}

/// Polls the work until it returns, or until it has been stopped and its grace has passed. The
/// result and the stop reason together decide the outcome.
async fn run_with_timeout(
    shared: &Shared,
    handle: &AttemptHandle,
    mut work: WorkFuture,
    timeout: Duration,
    blocks: bool,
) -> Outcome {
    let mut catching = poll_fn(|cx| {
        catch(|| work.as_mut().poll(cx)).unwrap_or_else(|panic| Poll::Ready(Err(panicked(panic))))
    });
    // Much work is ready at its first poll. Boxing the wait keeps the timers out of its task.
    let began = Instant::now();
    let result = match poll_fn(|cx| Poll::Ready(Pin::new(&mut catching).poll(cx))).await {
        Poll::Ready(result) => Some(result),
        Poll::Pending => {
            let left = timeout.saturating_sub(began.elapsed());
            Box::pin(wait_or_stop(shared, handle, catching, left, blocks)).await
        }
    };
    // A panic in the future's destructor must not lose the outcome. The panic hook has printed it.
    let _ = catch(|| drop(work));

    if matches!(result, Some(Err(_))) && Hive::current().is_shutting_down() {
        // A hive that shuts down refuses the work's calls to workers before the scheduler stops the
        // attempt. Such an error must not use up an attempt.
        handle.stop(StopReason::Shutdown);
    }

    let max = shared.settings.max_payload;
    match (handle.stop_reason(), result) {
        (None | Some(StopReason::Shutdown), Some(Ok(output))) => {
            match check_size("its output", &output, max) {
                Ok(()) => Outcome::Success(output),
                Err(error) => Outcome::Fail(WorkFailure::new(error)),
            }
        }
        (None, Some(Err(error))) => error.into_outcome(max),
        (Some(StopReason::Shutdown), Some(Err(error)))
            if !error.is_retry() || error.snooze_delay().is_some() =>
        {
            error.into_outcome(max)
        }
        (Some(StopReason::TimedOut), _) => timed_out(timeout),
        _ => Outcome::Release,
    }
}

/// Waits for the work's result. Gives `None` if the attempt timed out, was aborted, or was stopped
/// for any reason but a shutdown.
async fn wait_or_stop(
    shared: &Shared,
    handle: &AttemptHandle,
    mut work: impl Future<Output = WorkResult<String>> + Unpin,
    timeout: Duration,
    blocks: bool,
) -> Option<WorkResult<String>> {
    tokio::select! {
        biased;
        result = &mut work => return Some(result),
        () = handle.outcome_discarded() => {}
        () = sleep(timeout) => handle.stop(StopReason::TimedOut),
    }
    // The result no longer counts, but the work gets time to end. Blocking work cannot be dropped,
    // so it keeps its claim until its thread returns, lest the next attempt overlap it.
    tokio::select! {
        biased;
        _ = work => {}
        () = handle.aborted() => {}
        () = handle.fenced(), if !blocks => {}
        () = sleep(shared.settings.stop_grace), if !blocks => {}
    }
    None
}

fn timed_out(timeout: Duration) -> Outcome {
    Outcome::Retry(WorkFailure::new(format_args!("the attempt timed out after {timeout:?}")), None)
}

fn panicked(panic: Panic) -> WorkError {
    WorkError::retry(Error::panicked(None, "the work", panic))
}
