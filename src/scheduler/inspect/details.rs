//! All that a store has of one piece of work.

use super::explain::explain;
use super::history::AttemptInfo;
use super::info::WorkInfo;
use super::query::Query;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::WorkId;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::ops::{FindRelated, Related};

/// The most parents, and the most children, that are read.
const MOST_RELATIVES: usize = 100;

impl Scheduler {
    /// All that the store has of some work, for a person to read. It takes several reads, so the
    /// parts can be a moment apart.
    ///
    /// ```
    /// use workhive::scheduler::{Scheduler, SchedulerError, WorkId};
    ///
    /// async fn why_not_running(scheduler: &Scheduler, id: WorkId) -> Result<String, SchedulerError> {
    ///     Ok(scheduler.details(id).await?.explanation().join(" "))
    /// }
    /// ```
    ///
    /// # Errors
    ///
    /// If the store has no such work, or fails.
    pub async fn details(&self, id: WorkId) -> Result<WorkDetails, SchedulerError> {
        let (info, history) = (self.info(id).await?, self.history(id).await?);
        let find = FindRelated { id, distance: 1, limit: MOST_RELATIVES };
        let related = self.shared().store.run(find).await?;
        let mut relatives = self.infos_of(&related).await?;
        relatives.retain(|relative| relative.id() != id);
        let (parents, children) =
            relatives.into_iter().partition(|it| related.edges.contains(&(it.id(), id)));
        let processes = self.processes().await?;
        Ok(WorkDetails {
            explanation: explain(&info, &history, &processes, related.now.into()),
            payload: self.payload(id).await?,
            has_more_relatives: related.is_cut,
            info,
            history,
            parents,
            children,
        })
    }

    /// The work at either end of the edges, oldest first.
    pub(super) async fn infos_of(
        &self,
        related: &Related,
    ) -> Result<Vec<WorkInfo>, SchedulerError> {
        if related.edges.is_empty() {
            return Ok(Vec::new());
        }
        let ids = related.edges.iter().flat_map(|&(parent, child)| [parent, child]);
        Ok(self.query(Query::all().ids(ids).limit(2 * related.edges.len())).await?.items)
    }
}

/// All that a store has of one piece of work. Made by [`Scheduler::details`], which has an example.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WorkDetails {
    info: WorkInfo,
    payload: String,
    history: Vec<AttemptInfo>,
    parents: Vec<WorkInfo>,
    children: Vec<WorkInfo>,
    has_more_relatives: bool,
    explanation: Vec<String>,
}

impl WorkDetails {
    /// What [`Scheduler::info`] gives.
    pub fn info(&self) -> &WorkInfo {
        &self.info
    }

    /// What [`Scheduler::payload`] gives.
    pub fn payload(&self) -> &str {
        &self.payload
    }

    /// What [`Scheduler::history`] gives.
    pub fn history(&self) -> &[AttemptInfo] {
        &self.history
    }

    /// Up to 100 of the pieces of work that it comes directly after, oldest first.
    pub fn parents(&self) -> &[WorkInfo] {
        &self.parents
    }

    /// Up to 100 of the pieces of work that come directly after it, oldest first.
    pub fn children(&self) -> &[WorkInfo] {
        &self.children
    }

    /// Whether it has more parents or children than are given here.
    pub fn has_more_relatives(&self) -> bool {
        self.has_more_relatives
    }

    /// Why it is not running, or else where it runs, in one or more sentences. The wording may
    /// change; programs should read [`WorkInfo::waits_for`].
    pub fn explanation(&self) -> &[String] {
        &self.explanation
    }
}
