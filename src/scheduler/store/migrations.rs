//! Which migrations a store needs.

use super::tx;
use crate::scheduler::model::error::{Result, SchedulerError};

/// The migrations that a store of `format` has yet to run, with the format that each one makes.
pub(super) fn pending_migrations(
    all: &'static [&'static str],
    format: i64,
) -> Result<impl Iterator<Item = (i64, &'static str)>> {
    if format > tx::count(all.len()) {
        return Err(SchedulerError::newer_format(format, all.len()));
    }
    Ok((1..).zip(all.iter().copied()).filter(move |(version, _)| *version > format))
}
