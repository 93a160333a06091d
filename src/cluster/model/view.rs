//! Who owns what, as one process last read it from the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::ids::{Address, EntityId, MemberId};
use super::lease::Lease;
use super::placement::shard_of;

/// A process's row in the store.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) address: Address,
    /// The name of its transport, which all members must share.
    pub(crate) transport: String,
    pub(crate) host: Option<String>,
    pub(crate) pid: i64,
    /// By the store's clock, in microseconds since the Unix epoch, as is `lease_until`.
    pub(crate) joined_at: i64,
    pub(crate) lease_until: i64,
    /// The kinds that it hosts, each with the number of its live entities.
    pub(crate) kinds: BTreeMap<String, usize>,
    pub(crate) is_leaving: bool,
}

impl Member {
    pub(crate) fn name(&self) -> String {
        format!("{}:{}", self.host.as_deref().unwrap_or("unknown"), self.pid)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ShardRow {
    /// It may name a member that is gone.
    pub(crate) owner: Option<MemberId>,
    /// Goes up with each change of `owner`.
    pub(crate) epoch: u64,
}

pub(crate) type Members = BTreeMap<MemberId, Member>;
/// The shards of each kind, in the order of their numbers.
pub(crate) type ShardTable = BTreeMap<String, Vec<ShardRow>>;

/// The shards were read before the members. So an owner that is not among the members is gone for
/// good, and is not one that has just joined.
pub(crate) struct View {
    /// That of the process which has read this.
    pub(crate) lease: Arc<Lease>,
    pub(crate) members: Members,
    pub(crate) shards: Arc<ShardTable>,
    /// Whether shards may be given up only to even out the shares.
    pub(crate) may_rebalance: bool,
}

impl View {
    pub(crate) fn me(&self) -> MemberId {
        self.lease.member
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.members.get(&self.me()).is_some_and(|me| me.is_leaving)
    }

    /// The owner of the entity's shard, and that shard's epoch.
    pub(crate) fn owner_of(&self, entity: &EntityId) -> Option<(MemberId, u64)> {
        let rows = self.shards.get(&*entity.kind)?;
        let row = &rows[shard_of(&entity.key, rows.len())];
        Some((self.live_owner(row)?, row.epoch))
    }

    pub(crate) fn rows(&self, kind: &str) -> &[ShardRow] {
        self.shards.get(kind).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn owners(&self, kind: &str) -> Vec<Option<MemberId>> {
        self.rows(kind).iter().map(|row| self.live_owner(row)).collect()
    }

    /// The members that take shards of `kind`, in the order of their ids.
    pub(crate) fn hosts(&self, kind: &str) -> Vec<MemberId> {
        let takes = |member: &Member| !member.is_leaving && member.kinds.contains_key(kind);
        self.members.iter().filter(|(_, member)| takes(member)).map(|(id, _)| *id).collect()
    }

    fn live_owner(&self, row: &ShardRow) -> Option<MemberId> {
        row.owner.filter(|owner| self.members.contains_key(owner))
    }
}
