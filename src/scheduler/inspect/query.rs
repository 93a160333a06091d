//! Choosing stored work, and reading it a page at a time.

use std::time::SystemTime;

use super::info::WorkInfo;
use crate::scheduler::model::codec::check_name;
use crate::scheduler::model::error::Result;
use crate::scheduler::model::{WorkId, WorkState};
use crate::scheduler::store::Filter;

const DEFAULT_LIMIT: usize = 100;

/// Chooses stored work. Several ids, kinds, names, tags or states are alternatives, and work must
/// match one of each sort that is given.
///
/// ```
/// use workhive::scheduler::{Query, WorkState};
///
/// let stuck = Query::all().tag("billing").state(WorkState::Failed).state(WorkState::Backoff).limit(20);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Query(pub(crate) Filter);

impl Query {
    /// All work, until it is narrowed.
    pub fn all() -> Self {
        Self(Filter { limit: Some(DEFAULT_LIMIT), ..Filter::default() })
    }

    /// Work with this id.
    pub fn id(self, id: WorkId) -> Self {
        self.ids([id])
    }

    /// Work with any of these ids. With none at all, the query chooses nothing.
    pub fn ids(mut self, ids: impl IntoIterator<Item = WorkId>) -> Self {
        self.0.ids.get_or_insert_default().extend(ids);
        self
    }

    /// Work with this [`Work::KIND`](crate::scheduler::Work::KIND).
    pub fn kind(mut self, kind: impl Into<String>) -> Self {
        self.0.kinds.push(kind.into());
        self
    }

    /// Work that was scheduled under this unique name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.0.names.push(name.into());
        self
    }

    /// Work with this tag.
    pub fn tag(mut self, tag: impl Into<String>) -> Self {
        self.0.tags.push(tag.into());
        self
    }

    /// Work in this state.
    pub fn state(mut self, state: WorkState) -> Self {
        self.0.states.push(state);
        self
    }

    /// Only [periodic](crate::scheduler::WorkRequest::every) work.
    pub fn periodic(mut self) -> Self {
        self.0.periodic = true;
        self
    }

    /// Work that finished at or after `time` or, if it is unfinished, was scheduled then. Going
    /// through all the pages of such a query can cost a pass over the store.
    ///
    /// ```
    /// use std::time::{Duration, SystemTime};
    /// use workhive::scheduler::{Query, WorkState};
    ///
    /// let last_night = SystemTime::now() - Duration::from_secs(12 * 60 * 60);
    /// let failures = Query::all().state(WorkState::Failed).since(last_night);
    /// ```
    pub fn since(mut self, time: SystemTime) -> Self {
        self.0.since = Some(time.into());
        self
    }

    /// As [`since`](Self::since), but before `time`.
    pub fn until(mut self, time: SystemTime) -> Self {
        self.0.until = Some(time.into());
        self
    }

    /// Work that is newer than this, in either order.
    pub fn after(mut self, id: WorkId) -> Self {
        self.0.after = Some(id);
        self
    }

    /// Work that is older than this, in either order.
    ///
    /// ```
    /// use workhive::scheduler::{Query, WorkId};
    ///
    /// // The page that follows one which ended with work 500.
    /// let older = Query::all().newest_first().before(WorkId::from(500));
    /// ```
    pub fn before(mut self, id: WorkId) -> Self {
        self.0.before = Some(id);
        self
    }

    /// Begins with the work that was scheduled last, and goes on to older work with each
    /// [`next_page`](Page::next_page). It makes no difference to cancelling or counting.
    ///
    /// ```
    /// use workhive::scheduler::{Query, WorkState};
    ///
    /// let latest_failures = Query::all().state(WorkState::Failed).newest_first().limit(20);
    /// ```
    pub fn newest_first(mut self) -> Self {
        self.0.newest_first = true;
        self
    }

    /// The size of a page. The default is 100. It does not limit cancelling or counting.
    ///
    /// # Panics
    ///
    /// If `limit` is 0.
    #[track_caller]
    pub fn limit(mut self, limit: usize) -> Self {
        assert!(limit > 0, "a query's limit must be at least 1");
        self.0.limit = Some(limit);
        self
    }

    /// The work that comes after `id` in this query's order.
    pub(super) fn past(self, id: WorkId) -> Self {
        if self.0.newest_first { self.before(id) } else { self.after(id) }
    }

    pub(crate) fn checked(mut self) -> Result<Filter> {
        let Filter { kinds, names, tags, .. } = &self.0;
        for (what, texts) in [("kind", kinds), ("unique name", names), ("tag", tags)] {
            texts.iter().try_for_each(|text| check_name(what, text))?;
        }
        if let Some(ids) = &mut self.0.ids {
            ids.sort_unstable();
            ids.dedup();
        }
        Ok(self.0)
    }
}

impl From<WorkId> for Query {
    fn from(id: WorkId) -> Self {
        Self::all().id(id)
    }
}

/// Some of the work that a [`Query`] chose: oldest first, unless the query has
/// [`newest_first`](Query::newest_first).
#[derive(Clone, Debug)]
pub struct Page {
    pub(crate) items: Vec<WorkInfo>,
    pub(crate) next: Option<Query>,
}

impl Page {
    /// The work on this page.
    pub fn items(&self) -> &[WorkInfo] {
        &self.items
    }

    /// The query for the next page, if there is one.
    pub fn next_page(&self) -> Option<Query> {
        self.next.clone()
    }
}

impl IntoIterator for Page {
    type Item = WorkInfo;
    type IntoIter = std::vec::IntoIter<WorkInfo>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}
