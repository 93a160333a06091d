//! Work that runs after other work: any graph without a cycle.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::request::{Existing, WorkRequest};
use super::traits::Work;
use crate::scheduler::model::Plan;
use crate::scheduler::model::error::SchedulerError;

/// Requests with an order between them, which are stored in one transaction.
///
/// Work runs once all its parents have succeeded, and gets their outputs as its
/// [`input`](crate::scheduler::WorkContext::input). A failure or cancellation reaches the
/// descendants and nothing else.
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use workhive::scheduler::{Chain, Work, WorkRequest};
///
/// #[derive(Work, Serialize, Deserialize)]
/// #[work(id = "step")]
/// struct Step(char);
/// let step = |name| WorkRequest::once(Step(name));
///
/// // a → b and c run side by side, and then d.
/// let chain = Chain::combine([Chain::begin_with(step('a')).then(step('b')), step('c').into()]).then(step('d'));
///
/// // Any other shape, edge by edge.
/// let mut graph = Chain::new();
/// let [a, b, c, d] = ['a', 'b', 'c', 'd'].map(|name| graph.add(step(name)));
/// graph.link(a, c).link(b, c).link(b, d);
/// ```
#[must_use = "a chain does nothing until it is scheduled"]
#[derive(Clone)]
pub struct Chain {
    pub(crate) plan: Plan,
    /// A process-wide serial number for each item, by which `link` detects a step of another chain.
    serials: Vec<u64>,
    /// The indexes of the items that have no children.
    leaves: BTreeSet<usize>,
}

/// One request in a [`Chain`], as [`Chain::add`] gives it. It is in later clones of that chain too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChainStep {
    serial: u64,
    index: usize,
}

impl Chain {
    /// An empty chain.
    pub fn new() -> Self {
        Self { plan: Plan::default(), serials: Vec::new(), leaves: BTreeSet::new() }
    }

    /// A chain that begins with a request or another chain.
    pub fn begin_with(first: impl Into<Self>) -> Self {
        first.into()
    }

    /// Requests or chains that run side by side.
    pub fn combine(parts: impl IntoIterator<Item: Into<Self>>) -> Self {
        let mut chain = Self::new();
        parts.into_iter().for_each(|part| chain.add_unlinked(part.into()));
        chain
    }

    /// Runs `next`, a request or a chain, once everything so far has succeeded.
    pub fn then(mut self, next: impl Into<Self>) -> Self {
        let (next, offset) = (next.into(), self.plan.items.len());
        let mut roots = BTreeSet::from_iter(0..next.plan.items.len());
        next.plan.edges.iter().for_each(|(_, child)| _ = roots.remove(child));
        if !roots.is_empty() {
            for leaf in std::mem::take(&mut self.leaves) {
                self.plan.edges.extend(roots.iter().map(|root| (leaf, root + offset)));
            }
        }
        self.add_unlinked(next);
        self
    }

    /// Adds a request that has no order with the others until it is [linked](Self::link).
    pub fn add<W: Work>(&mut self, request: WorkRequest<W>) -> ChainStep {
        let index = self.plan.items.len();
        self.add_unlinked(request.into());
        ChainStep { serial: self.serials[index], index }
    }

    /// Runs `child` only after `parent` has succeeded.
    pub fn link(&mut self, parent: ChainStep, child: ChainStep) -> &mut Self {
        let is_own = |step: ChainStep| self.serials.get(step.index) == Some(&step.serial);
        if is_own(parent) && is_own(child) {
            self.leaves.remove(&parent.index);
            self.plan.edges.insert((parent.index, child.index));
        } else {
            self.set_invalid("a step was linked in a chain that it was not added to".to_owned());
        }
        self
    }

    /// Gives the whole chain a name that only one chain, or one piece of work, has at a time.
    pub fn unique(mut self, name: impl Into<String>, existing: Existing) -> Self {
        self.plan.unique = Some((name.into(), existing.into()));
        self
    }

    fn add_unlinked(&mut self, Self { plan: part, serials, leaves }: Self) {
        if let Some((name, _)) = part.unique {
            self.set_invalid(format!(
                "a part of the chain has the unique name {name:?}; give the name to the whole chain"
            ));
        }
        let offset = self.plan.items.len();
        self.plan.fault = self.plan.fault.take().or(part.fault);
        self.plan.items.extend(part.items);
        self.serials.extend(serials);
        self.leaves.extend(leaves.into_iter().map(|leaf| leaf + offset));
        self.plan.edges.extend(
            part.edges.into_iter().map(|(parent, child)| (parent + offset, child + offset)),
        );
    }

    fn set_invalid(&mut self, why: String) {
        self.plan.fault.get_or_insert_with(|| SchedulerError::invalid(why));
    }
}

impl Default for Chain {
    fn default() -> Self {
        Self::new()
    }
}

impl<W: Work> From<WorkRequest<W>> for Chain {
    fn from(request: WorkRequest<W>) -> Self {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(0);
        let serials = vec![NEXT_SERIAL.fetch_add(1, Ordering::Relaxed)];
        let mut chain = Self::new();
        chain.add_unlinked(Self { plan: request.plan, serials, leaves: [0].into() });
        chain
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds: Vec<_> = self.plan.items.iter().map(|item| item.kind).collect();
        f.debug_struct("Chain")
            .field("kinds", &kinds)
            .field("edges", &self.plan.edges)
            .finish_non_exhaustive()
    }
}
