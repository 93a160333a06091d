//! Failing the test that uses one of the scheduler's test tools wrongly.

use crate::scheduler::SchedulerError;

#[track_caller]
pub(super) fn sure<T>(result: Result<T, SchedulerError>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}
