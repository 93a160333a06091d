//! Which shard a key is in, and which shards a process should take or give up.
//!
//! There is no leader. Each process applies these functions to what it reads from the store, and
//! acts only for itself: it gives up what it has above its share, and claims its part of the shards
//! that have no owner.
//!
//! `owners` has the owner of each shard of one kind. `hosts` lists, in ascending order, the
//! processes that take shards of that kind. An owner need not be a host: it may be leaving.

#[cfg(test)]
mod tests;

use xxhash_rust::xxh64::xxh64;

/// XXH64 with the seed 0. Stored state and running processes depend on this, so it never changes.
pub(crate) fn shard_of(key: &str, shards: usize) -> usize {
    (xxh64(key.as_bytes(), 0) % shards as u64) as usize
}

/// How many shards `me` should give up.
pub(crate) fn surplus<M: Ord>(owners: &[Option<M>], hosts: &[M], me: &M) -> usize {
    let share = hosts.binary_search(me).map_or(0, |at| loads(owners, hosts)[at].share);
    owners.iter().filter(|owner| owner.as_ref() == Some(me)).count().saturating_sub(share)
}

/// The shards without an owner that `me` should claim. No two hosts get the same.
pub(crate) fn to_claim<M: Ord>(owners: &[Option<M>], hosts: &[M], me: &M) -> Vec<usize> {
    let Ok(at) = hosts.binary_search(me) else { return Vec::new() };
    let loads = loads(owners, hosts);
    let lacks = |load: &Load| load.share.saturating_sub(load.owned);
    let unowned = (0..owners.len()).filter(|shard| owners[*shard].is_none());
    unowned.skip(loads[..at].iter().map(lacks).sum()).take(lacks(&loads[at])).collect()
}

struct Load {
    owned: usize,
    share: usize,
}

/// Shares differ by at most one. The larger shares go first to those who have that many already, so
/// that no shard moves without need.
fn loads<M: Ord>(owners: &[Option<M>], hosts: &[M]) -> Vec<Load> {
    let (least, larger) = (owners.len() / hosts.len(), owners.len() % hosts.len());
    let mut loads: Vec<_> = hosts.iter().map(|_| Load { owned: 0, share: least }).collect();
    for at in owners.iter().flatten().filter_map(|owner| hosts.binary_search(owner).ok()) {
        loads[at].owned += 1;
    }
    let mut ranked: Vec<_> = loads.iter_mut().collect();
    ranked.sort_by_key(|load| load.owned <= least);
    ranked.into_iter().take(larger).for_each(|load| load.share += 1);
    loads
}
