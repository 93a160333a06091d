//! Work that runs after other work: any graph without a cycle.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::request::{Existing, WorkRequest};
use super::traits::Work;
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{Plan, PlannedWork};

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
    /// What applies to the whole chain. Its items and edges stay empty until `finish`.
    plan: Plan,
    graph: Graph,
}

/// A chain's items and edges. An item's position stays the same when others are put before it, so
/// joining two graphs costs only as much as the smaller one.
#[derive(Clone, Default)]
struct Graph {
    /// Each has a process-wide serial number, by which `link` detects a step of another chain.
    items: VecDeque<(u64, PlannedWork)>,
    /// The position of the first item.
    first: isize,
    /// Parent and child, as positions.
    edges: BTreeSet<(isize, isize)>,
    /// The positions of the items that have no parents.
    roots: BTreeSet<isize>,
    /// The positions of the items that have no children.
    leaves: BTreeSet<isize>,
}

impl Graph {
    fn position(&self, index: usize) -> isize {
        self.first + index as isize
    }

    fn move_to(&mut self, first: isize) {
        let by = first - std::mem::replace(&mut self.first, first);
        self.edges = self.edges.iter().map(|(parent, child)| (parent + by, child + by)).collect();
        self.roots = self.roots.iter().map(|root| root + by).collect();
        self.leaves = self.leaves.iter().map(|leaf| leaf + by).collect();
    }

    /// Puts the items of `next` after these. If `is_linked`, they also run after these.
    fn append(&mut self, mut next: Self, is_linked: bool) {
        let is_larger = self.items.len() >= next.items.len();
        if is_larger {
            next.move_to(self.position(self.items.len()));
        } else {
            self.move_to(next.first - self.items.len() as isize);
        }
        if is_linked && !self.leaves.is_empty() && !next.roots.is_empty() {
            let roots = std::mem::take(&mut next.roots);
            for leaf in std::mem::take(&mut self.leaves) {
                self.edges.extend(roots.iter().map(|&root| (leaf, root)));
            }
        }
        if is_larger {
            self.items.append(&mut next.items);
        } else {
            std::mem::swap(self, &mut next);
            self.first = next.first;
            next.items.into_iter().rev().for_each(|item| self.items.push_front(item));
        }
        self.edges.extend(next.edges);
        self.roots.extend(next.roots);
        self.leaves.extend(next.leaves);
    }

    /// The edges as indexes into `items`.
    fn indexed_edges(&self) -> BTreeSet<(usize, usize)> {
        let index = |position: &isize| position.abs_diff(self.first);
        self.edges.iter().map(|(parent, child)| (index(parent), index(child))).collect()
    }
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
        Self { plan: Plan::default(), graph: Graph::default() }
    }

    /// A chain that begins with a request or another chain.
    pub fn begin_with(first: impl Into<Self>) -> Self {
        first.into()
    }

    /// Requests or chains that run side by side.
    pub fn combine(parts: impl IntoIterator<Item: Into<Self>>) -> Self {
        let mut chain = Self::new();
        parts.into_iter().for_each(|part| chain.append(part.into(), false));
        chain
    }

    /// Runs `next`, a request or a chain, once everything so far has succeeded.
    pub fn then(mut self, next: impl Into<Self>) -> Self {
        self.append(next.into(), true);
        self
    }

    /// Adds a request that has no order with the others until it is [linked](Self::link).
    pub fn add<W: Work>(&mut self, request: WorkRequest<W>) -> ChainStep {
        let index = self.graph.items.len();
        self.append(request.into(), false);
        ChainStep { serial: self.graph.items[index].0, index }
    }

    /// Runs `child` only after `parent` has succeeded.
    pub fn link(&mut self, parent: ChainStep, child: ChainStep) -> &mut Self {
        let graph = &mut self.graph;
        let is_own =
            |step: ChainStep| graph.items.get(step.index).is_some_and(|it| it.0 == step.serial);
        if is_own(parent) && is_own(child) {
            let (parent, child) = (graph.position(parent.index), graph.position(child.index));
            graph.leaves.remove(&parent);
            graph.roots.remove(&child);
            graph.edges.insert((parent, child));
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

    pub(super) fn finish(self) -> Plan {
        let edges = self.graph.indexed_edges();
        let items = self.graph.items.into_iter().map(|(_, item)| item).collect();
        Plan { items, edges, ..self.plan }
    }

    fn append(&mut self, Self { plan: part, graph }: Self, is_linked: bool) {
        if let Some((name, _)) = part.unique {
            self.set_invalid(format!(
                "a part of the chain has the unique name {name:?}; give the name to the whole chain"
            ));
        }
        self.plan.fault = self.plan.fault.take().or(part.fault);
        self.graph.append(graph, is_linked);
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
        let (mut plan, serial) = (request.plan, NEXT_SERIAL.fetch_add(1, Ordering::Relaxed));
        let items = plan.items.drain(..).map(|item| (serial, item)).collect();
        let graph = Graph { items, roots: [0].into(), leaves: [0].into(), ..Graph::default() };
        let mut chain = Self::new();
        chain.append(Self { plan, graph }, false);
        chain
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds: Vec<_> = self.graph.items.iter().map(|(_, item)| &item.kind).collect();
        f.debug_struct("Chain")
            .field("kinds", &kinds)
            .field("edges", &self.graph.indexed_edges())
            .finish_non_exhaustive()
    }
}
