//! Reads a history, and lists each guarantee that it breaks.
//!
//! A frozen process may finish the job that it had begun, and a freeze can come between that job's
//! beginning and its record. So the first job or hook of a process after a thaw is taken as one that
//! began in time. Its answer is still checked.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::history::{CallId, Instance, Record};

/// How long a busy machine may keep a job between its beginning and its record, in microseconds.
const SLACK: u64 = 100_000;

#[derive(Debug, PartialEq)]
pub(super) enum Violation {
    RanTwice(CallId),
    /// An answer that no job of that call gave.
    FalseAnswer(CallId),
    /// `may_have_run` was false.
    RanThoughDenied(CallId),
    BeganAfterItsDeadline(CallId),
    OutOfOrder(CallId),
    /// An actor of this key ran or answered after the next had started.
    TwoOwners(u32),
}

#[derive(Debug, Default)]
pub(super) struct Report {
    pub(super) answered: usize,
    /// Calls that had ample time.
    pub(super) failed: usize,
    /// All failures, by kind and `may_have_run`.
    failures: BTreeMap<(String, bool), usize>,
    pub(super) changes_of_owner: usize,
    pub(super) violations: Vec<Violation>,
}

struct Run {
    result: (u32, Instance, u64),
    /// `None` for the job that a freeze may have delayed.
    at: Option<u64>,
    /// Another actor had the key by then.
    is_stale: bool,
}

pub(super) fn check(history: &[Record]) -> Report {
    let mut report = Report::default();
    let runs = check_runs(history, &mut report);
    for record in history {
        let violation = match record {
            Record::Answered { key, instance, count, call } => {
                report.answered += 1;
                match runs.get(call).filter(|run| run.result == (*key, *instance, *count)) {
                    Some(run) => run.is_stale.then_some(Violation::TwoOwners(*key)),
                    None => Some(Violation::FalseAnswer(*call)),
                }
            }
            Record::Failed { call, may_have_run, deadline, is_hurried, error } => {
                report.failed += usize::from(!is_hurried);
                *report.failures.entry((error.clone(), *may_have_run)).or_default() += 1;
                match runs.get(call) {
                    Some(_) if !may_have_run => Some(Violation::RanThoughDenied(*call)),
                    Some(run) if run.at > Some(deadline + SLACK) => {
                        Some(Violation::BeganAfterItsDeadline(*call))
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        report.violations.extend(violation);
    }
    report.violations.dedup();
    report
}

fn check_runs(history: &[Record], report: &mut Report) -> HashMap<CallId, Run> {
    let (mut runs, mut last_calls, mut thawed) = (HashMap::new(), HashMap::new(), HashSet::new());
    let (mut owners, mut replaced) = (HashMap::new(), HashSet::new());
    for record in history {
        let (key, instance) = match *record {
            Record::Hook { key, instance } | Record::Began { key, instance, .. } => (key, instance),
            Record::Thawed(process) => {
                thawed.insert(process);
                continue;
            }
            _ => continue,
        };
        let (is_excused, is_stale) = (thawed.remove(&instance.0), replaced.contains(&instance));
        if is_stale && !is_excused {
            report.violations.push(Violation::TwoOwners(key));
        } else if !is_excused
            && let Some(last) = owners.insert(key, instance).filter(|last| *last != instance)
        {
            replaced.insert(last);
            report.changes_of_owner += 1;
        }
        let Record::Began { count, call, at, .. } = *record else { continue };
        let run = Run { result: (key, instance, count), at: (!is_excused).then_some(at), is_stale };
        if runs.insert(call, run).is_some() {
            report.violations.push(Violation::RanTwice(call));
        } else if !is_excused && last_calls.insert((call.0, key), call.1) > Some(call.1) {
            report.violations.push(Violation::OutOfOrder(call));
        }
    }
    runs
}

#[test]
fn each_kind_of_violation_is_found() {
    let call = |number| ((0, 0), number);
    let began = |process, number| Record::Began {
        key: 7,
        instance: (process, 0),
        count: 1,
        call: call(number),
        at: 2 * SLACK,
    };
    let answered = |process, number| Record::Answered {
        key: 7,
        instance: (process, 0),
        count: 1,
        call: call(number),
    };
    let failed = |may_have_run, deadline| Record::Failed {
        call: call(1),
        may_have_run,
        deadline,
        is_hurried: false,
        error: String::new(),
    };
    let thawed = Record::Thawed(1);
    for (history, found) in [
        (vec![began(1, 1), answered(1, 1), began(2, 2), failed(true, SLACK)], None),
        (vec![began(1, 1), began(2, 1)], Some(Violation::RanTwice(call(1)))),
        (vec![began(1, 1), answered(2, 1)], Some(Violation::FalseAnswer(call(1)))),
        (vec![failed(false, SLACK), began(1, 1)], Some(Violation::RanThoughDenied(call(1)))),
        (vec![failed(true, 0), began(1, 1)], Some(Violation::BeganAfterItsDeadline(call(1)))),
        (vec![began(1, 2), began(1, 1)], Some(Violation::OutOfOrder(call(1)))),
        (vec![began(1, 1), began(2, 2), began(1, 3)], Some(Violation::TwoOwners(7))),
        (vec![began(1, 1), began(2, 3), thawed.clone(), began(1, 2)], None),
        (
            vec![began(1, 1), began(2, 3), thawed, began(1, 2), answered(1, 2)],
            Some(Violation::TwoOwners(7)),
        ),
    ] {
        assert_eq!(check(&history).violations, Vec::from_iter(found), "{history:?}");
    }
}
