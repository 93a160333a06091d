//! How much work is in each state.

use std::fmt;

use crate::scheduler::model::WorkState;

/// How much of the work that a [`Query`](crate::scheduler::Query) chose is in each state, at one
/// moment. Made by [`Scheduler::counts`](crate::scheduler::Scheduler::counts).
#[derive(Clone, PartialEq, Eq)]
pub struct Counts([usize; WorkState::BY_CODE.len()]);

impl Counts {
    pub(crate) fn new(groups: Vec<(WorkState, usize)>) -> Self {
        let mut counts = Self(Default::default());
        groups.into_iter().for_each(|(state, count)| counts.0[state.code() as usize] += count);
        counts
    }

    /// How much is in `state`.
    pub fn get(&self, state: WorkState) -> usize {
        self.0[state.code() as usize]
    }

    /// How much there is in all.
    pub fn total(&self) -> usize {
        self.0.iter().sum()
    }

    /// Every state with its count, even if that is zero.
    pub fn iter(&self) -> impl Iterator<Item = (WorkState, usize)> {
        WorkState::BY_CODE.into_iter().zip(self.0)
    }
}

impl fmt::Debug for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}
