//! Saying in plain words why work is not running. The reader may be in a process that runs no work.

use std::time::{Duration, SystemTime};

use super::history::AttemptInfo;
use super::info::{Wait, WorkInfo};
use super::processes::ProcessInfo;
use crate::scheduler::model::text::in_words;
use crate::scheduler::model::{AttemptOutcome, Pause, WorkState};

/// How many of the parents that work waits for are named.
const NAMED_PARENTS: usize = 5;

pub(super) fn explain(
    work: &WorkInfo,
    history: &[AttemptInfo],
    processes: &[ProcessInfo],
    now: SystemTime,
) -> Vec<String> {
    let failure = work.failure();
    let sentence = match (work.state(), failure.and_then(|it| it.inherited_from())) {
        (WorkState::Pending | WorkState::Backoff | WorkState::Blocked, _) => {
            return why_waiting(work, history, processes, now);
        }
        (WorkState::Running, _) => where_running(work, history, processes),
        (WorkState::Succeeded, _) => "It has succeeded.".to_owned(),
        (_, Some(parent)) => format!(
            "It never ran, because work {parent}, which comes before it, did not succeed. \
             Retrying that work revives this one too."
        ),
        (WorkState::Failed, None) => format!(
            "It failed for good at attempt {}, and runs again only if it is retried.",
            work.attempt()
        ),
        (WorkState::Cancelled, None) if failure.is_some_and(|it| it.is_expired()) => {
            "It missed its deadline, and runs only if it is retried.".to_owned()
        }
        (WorkState::Cancelled, None) => {
            "It was cancelled, and runs only if it is retried.".to_owned()
        }
    };
    vec![sentence]
}

fn where_running(work: &WorkInfo, history: &[AttemptInfo], processes: &[ProcessInfo]) -> String {
    let attempt = work.attempt();
    match history.last().and_then(AttemptInfo::process) {
        None => format!("Attempt {attempt} is running."),
        Some(process) if processes.iter().any(|live| live.id().node() == process.node()) => {
            format!("Attempt {attempt} is running on {process}.")
        }
        Some(process) => format!(
            "Attempt {attempt} was claimed by {process}, which has stopped or lost its lease. Any \
             started process will take the work back."
        ),
    }
}

fn why_waiting(
    work: &WorkInfo,
    history: &[AttemptInfo],
    processes: &[ProcessInfo],
    now: SystemTime,
) -> Vec<String> {
    let mut sentences = Vec::from_iter(waited_parents(work));
    sentences.extend(work.waits_for().iter().filter_map(|wait| match wait {
        Wait::Delay { until } => Some(when_due(work, history, until.duration_since(now).ok()?)),
        other => reason(work, other),
    }));
    if work.is_ephemeral() {
        sentences.push("It is ephemeral, so only the process that scheduled it can run it.".into());
    }
    if work.waits_for().is_empty() {
        let runs_it =
            |process: &&ProcessInfo| process.kinds().iter().any(|it| it.kind() == work.kind());
        let has_room = |it: &ProcessInfo| it.concurrency().is_none_or(|slots| it.running() < slots);
        let runners = Vec::from_iter(processes.iter().filter(runs_it));
        sentences.push(match runners.iter().map(|process| process.running()).sum::<usize>() {
            busy if busy > 0 && !runners.into_iter().any(has_room) => format!(
                "It is due, but every process that runs its kind is full, with {busy} running in all."
            ),
            _ => "It is due, and waits for its turn.".to_owned(),
        });
    }
    if sentences.is_empty() {
        sentences.push("It is about to be due.".to_owned());
    }
    sentences
}

fn waited_parents(work: &WorkInfo) -> Option<String> {
    let ids = Vec::from_iter(work.waits_for().iter().filter_map(|wait| match wait {
        Wait::Parent { id } => Some(id.to_string()),
        _ => None,
    }));
    Some(match &ids[..] {
        [] => return None,
        [id] => format!("It comes after work {id}, which has not finished."),
        few if few.len() <= NAMED_PARENTS => {
            format!("It comes after work {}, which have not finished.", few.join(", "))
        }
        many => format!(
            "It comes after work {} and {} more, which have not finished.",
            many[..NAMED_PARENTS].join(", "),
            many.len() - NAMED_PARENTS
        ),
    })
}

fn when_due(work: &WorkInfo, history: &[AttemptInfo], left: Duration) -> String {
    let left = in_words(Duration::from_secs(left.as_secs().max(1)));
    if work.state() == WorkState::Backoff {
        format!("Attempt {} failed, and the next is due in {left}.", work.attempt())
    } else if history.last().and_then(AttemptInfo::outcome) == Some(AttemptOutcome::Snoozed) {
        format!("It has snoozed, and is due again in {left}.")
    } else if work.is_periodic() {
        format!("Its next run is due in {left}.")
    } else {
        format!("It is not due for another {left}.")
    }
}

fn reason(work: &WorkInfo, wait: &Wait) -> Option<String> {
    let (kind, key) = (work.kind(), work.key().unwrap_or_default());
    Some(match wait {
        Wait::Delay { .. } | Wait::Parent { .. } => return None,
        Wait::Constraint(constraint) | Wait::NoSensor { constraint } => format!(
            "It runs only in a process that meets its constraint, {constraint}. Each process \
             judges that for itself."
        ),
        Wait::Paused { pause: Pause::All } => "All work is paused, until it is resumed.".to_owned(),
        Wait::Paused { .. } => format!("The kind {kind} is paused, until it is resumed."),
        Wait::NoWorker => format!(
            "No live process has registered the kind {kind}. Start one that does, or check the \
             kind's spelling."
        ),
        Wait::ConcurrencyLimit => {
            "As much work is running as its kind, or the process, allows at once.".to_owned()
        }
        Wait::RateLimit => format!("The kind {kind} has used up its rate for now."),
        Wait::KeyConcurrencyLimit => {
            format!("As much work with the key {key:?} is running as its kind allows for each key.")
        }
        Wait::KeyRateLimit => format!("The key {key:?} has used up its rate for now."),
        Wait::Isolation => "Its last two attempts were lost with their process, so it waits for a \
                            process that runs no other such work."
            .to_owned(),
    })
}
