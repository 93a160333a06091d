//! A copy of [`Wait`] for assertions, since a test cannot construct that type's variants.

use super::*;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Why {
    Delay(SystemTime),
    Constraint(Constraint),
    Parent(WorkId),
    Paused(Pause),
    NoWorker,
    ConcurrencyLimit,
    RateLimit,
    KeyConcurrencyLimit,
    KeyRateLimit,
    Isolation,
}

pub(crate) fn why(info: &WorkInfo) -> Vec<Why> {
    let mirror = |wait: &Wait| match wait.clone() {
        Wait::Delay { until, .. } => Why::Delay(until),
        Wait::Constraint(constraint) => Why::Constraint(constraint),
        Wait::Parent { id, .. } => Why::Parent(id),
        Wait::Paused { pause, .. } => Why::Paused(pause),
        Wait::NoWorker { .. } => Why::NoWorker,
        Wait::ConcurrencyLimit { .. } => Why::ConcurrencyLimit,
        Wait::RateLimit { .. } => Why::RateLimit,
        Wait::KeyConcurrencyLimit { .. } => Why::KeyConcurrencyLimit,
        Wait::KeyRateLimit { .. } => Why::KeyRateLimit,
        Wait::Isolation { .. } => Why::Isolation,
        other => panic!("the tests do not know {other:?}"),
    };
    info.waits_for().iter().map(mirror).collect()
}
