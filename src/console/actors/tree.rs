//! The supervision tree. A supervisor's children that have one name are shown as one node.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::keep_first;
use super::sampler::{Snapshot, Tracked};
use crate::{WorkerId, WorkerState};

const MOST_CHILDREN: usize = 25;
const MOST_NODES: usize = 500;
const MOST_LEVELS: usize = 32;

struct Node<'a> {
    /// The oldest of the workers that the node stands for.
    oldest: &'a Tracked,
    count: usize,
    /// How many of the workers have no state at the moment.
    down: usize,
    restarts: u64,
}

/// Each supervisor's nodes. The roots are under `None`.
type Children<'a> = HashMap<Option<WorkerId>, Vec<Node<'a>>>;

pub(super) fn view(snapshot: &Snapshot) -> Value {
    let supervisors = snapshot.workers.iter().filter(|worker| worker.sample.is_supervisor);
    let supervisors = HashSet::<_>::from_iter(supervisors.map(|worker| worker.sample.info.id()));
    let (mut nodes, mut unsupervised) = (HashMap::new(), 0);
    for worker in &snapshot.workers {
        let (sample, info) = (&worker.sample, &worker.sample.info);
        let parent = sample.supervisor.filter(|id| supervisors.contains(id));
        if parent.is_none() && !sample.is_supervisor {
            unsupervised += 1;
            continue;
        }
        let key = (parent, info.name(), sample.is_supervisor.then(|| info.id()));
        let node =
            nodes.entry(key).or_insert(Node { oldest: worker, count: 0, down: 0, restarts: 0 });
        if info.id() < node.oldest.sample.info.id() {
            node.oldest = worker;
        }
        node.count += 1;
        node.down +=
            usize::from(matches!(info.state(), WorkerState::Starting | WorkerState::Restarting));
        node.restarts += info.restarts();
    }
    let mut children = Children::new();
    nodes
        .into_iter()
        .for_each(|((parent, ..), node)| children.entry(parent).or_default().push(node));
    let mut nodes_left = MOST_NODES;
    json!({ "roots": branch(&mut children, None, 0, &mut nodes_left), "unsupervised": unsupervised })
}

/// The nodes under `parent`: those in trouble first, and otherwise the oldest.
fn branch(
    children: &mut Children<'_>,
    parent: Option<WorkerId>,
    level: usize,
    nodes_left: &mut usize,
) -> Value {
    let mut nodes = children.remove(&parent).unwrap_or_default();
    let (all, most) =
        (nodes.len(), if level < MOST_LEVELS { MOST_CHILDREN.min(*nodes_left) } else { 0 });
    let order =
        |node: &Node<'_>| (node.down == 0, node.restarts == 0, node.oldest.sample.info.id());
    keep_first(&mut nodes, most, |one, other| order(one).cmp(&order(other)));
    *nodes_left -= nodes.len();
    let shown = nodes.iter().map(|&Node { oldest, count, down, restarts }| {
        let info = &oldest.sample.info;
        let below = oldest
            .sample
            .is_supervisor
            .then(|| branch(children, Some(info.id()), level + 1, nodes_left));
        json!({
            "id": info.id().to_string(),
            "name": info.name(),
            "count": count,
            "down": down,
            "restarts": restarts,
            "children": below,
        })
    });
    json!({ "nodes": Value::from_iter(shown), "left_out": all - nodes.len() })
}
