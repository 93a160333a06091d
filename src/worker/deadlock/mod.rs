//! Finds workers that wait for each other, and fails one wait in each cycle.
//!
//! **Edges.** A future that goes to sleep on another worker records the wait on its own worker,
//! through a [`guard`], and then follows the waits from there. Of two jobs that close a cycle at
//! once, at least one sees the other's edge. Code outside a worker cannot be part of a cycle, and
//! records nothing.
//!
//! **Stuck workers.** A job with several waits may be in a `select!`, so any one of them can be its
//! way out. A worker is stuck only if all its edges lead to stuck workers. The [`search`] ends at
//! the first way out, and remembers where it found that one.
//!
//! **Concurrent jobs.** Such a job does not hold up its worker, so it is a [`waiter`] of its own in
//! the graph, and all that is said here of workers holds for it too. A wait for its result depends
//! on both it and its worker. If its limit is used up, any one of the jobs that use it up can make
//! room, so the wait counts as one edge to each of them.
//!
//! **Probes.** An edge outlives its wait if the future was polled and then kept or forgotten. To
//! tell the two apart, the future is woken: one that is still awaited is polled again, which
//! answers the probe. A worker with an unanswered probe is not stuck. Its other edges wake
//! themselves a few times, and then remove those that have still not answered. An edge that serves
//! as a way out is probed too, since a kept reply would otherwise hide a cycle.
//!
//! **The [`verdict`]** follows two rounds in which every edge of the stuck workers has answered.
//! One round is not enough: a future that is looked at now and then would answer it. A wait that
//! has ended never resumes, so edges that stand after both rounds all stood at one moment.
//! A job that yields for tokio's budget is still at work, and voids the round.

mod guard;
mod search;
mod verdict;
mod waiter;

pub(crate) use guard::depending_on;
pub(super) use guard::{WaitGuard, note_progress};
pub(super) use search::waits_for;
pub(super) use waiter::{as_concurrent_job, forget_concurrent_waits};
