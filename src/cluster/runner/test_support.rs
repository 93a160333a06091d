//! What `TestCluster` needs from inside a node.

use std::sync::atomic::Ordering::Relaxed;

use tokio::task::AbortHandle;

use super::node::{Node, Phase};
use crate::cluster::model::ids::EntityId;
use crate::cluster::model::placement::surplus;
use crate::cluster::model::view::View;

impl Node {
    /// Ends the node as the death of its process would.
    pub(crate) fn kill(&self) {
        self.is_cut_off.store(true, Relaxed);
        self.store.is_cut_off.store(true, Relaxed);
        self.close(Ok(()));
        self.membership.get().into_iter().for_each(AbortHandle::abort);
    }

    pub(crate) fn owns(&self, kind: &'static str, key: &str) -> bool {
        let entity = EntityId { kind: kind.into(), key: key.to_owned() };
        let owns =
            |view: &View| view.owner_of(&entity).is_some_and(|(owner, _)| owner == view.me());
        self.view.borrow().as_deref().is_some_and(owns)
    }
}

/// Whether the nodes that are well are the only members, have fair shares, and all know that.
pub(crate) fn are_settled(nodes: &[&Node]) -> bool {
    let is_well = |node: &&&Node| {
        let is_cut_off = node.is_cut_off.load(Relaxed) || node.store.is_cut_off.load(Relaxed);
        !is_cut_off && !matches!(*node.phase.borrow(), Phase::Closed(_))
    };
    let views = nodes
        .iter()
        .filter(is_well)
        .map(|node| node.view.borrow().clone().filter(|_| node.is_open()));
    let Some(views) = views.collect::<Option<Vec<_>>>() else { return false };
    let Some(first) = views.first() else { return true };
    views.iter().all(|view| {
        let is_fair = |kind: &String| {
            let (owners, hosts) = (view.owners(kind), view.hosts(kind));
            (&owners, &hosts) == (&first.owners(kind), &first.hosts(kind))
                && (hosts.is_empty() || !owners.contains(&None))
                && surplus(&owners, &hosts, &view.me()) == 0
        };
        view.members.len() == views.len()
            && views.iter().all(|other| view.members.contains_key(&other.me()))
            && view.shards.len() == first.shards.len()
            && view.shards.keys().all(is_fair)
    })
}
