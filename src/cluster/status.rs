//! What an operator can read of a cluster, from its store alone.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Serialize, Serializer};

use super::model::error::ClusterError;
use super::model::ids::MemberId;
use super::model::view::Member;
use super::store::{ClusterStore, migration_sql};
use crate::scheduler::{Scheduler, Time};

/// How many moves a status lists.
const MOVES: i64 = 20;

impl Scheduler {
    /// The state of the cluster on this store, or `None` if it has never had one. It only reads, and
    /// needs neither NATS nor a [`Cluster`](super::Cluster).
    ///
    /// # Errors
    ///
    /// If the store cannot be read, or the cluster's tables are of a newer version.
    pub async fn cluster_status(&self) -> Result<Option<ClusterStatus>, ClusterError> {
        let store = ClusterStore::of(self);
        let Some(identity) = store.identity().await? else { return Ok(None) };
        let (table, changes) = (store.shards().await?, store.latest_changes(MOVES).await?);
        let failing = store.failing_calls().await?;
        let (mut members, now) = store.members().await?;
        members.retain(|_, member| now < member.lease_until);

        let name = |id: &MemberId| members.get(id).map(Member::name);
        let owned = |kind: &str, id| {
            table
                .get(kind)
                .map_or(0, |rows| rows.iter().filter(|row| row.owner == Some(id)).count())
        };
        let member = |(id, member): (&MemberId, &Member)| MemberStatus {
            process: member.name(),
            joined_at: Time(member.joined_at).into(),
            lease_until: Time(member.lease_until).into(),
            is_leaving: member.is_leaving,
            shards: member.kinds.keys().map(|kind| (kind.clone(), owned(kind, *id))).collect(),
            entities: member.kinds.clone(),
        };
        let kinds = table.iter().map(|(kind, rows)| KindStatus {
            kind: kind.clone(),
            failing_calls: failing.get(kind).map_or(0, |(count, _)| *count),
            failing_key: failing.get(kind).map(|(_, key)| key.clone()),
            hosts: members.values().filter(|member| member.kinds.contains_key(kind)).count(),
            unowned_shards: rows
                .iter()
                .filter(|row| row.owner.as_ref().and_then(name).is_none())
                .count(),
            entities: members.values().filter_map(|member| member.kinds.get(kind)).sum(),
        });
        let moves = changes.into_iter().map(|change| ShardMove {
            kind: change.kind,
            shard: change.shard,
            from: name(&change.from),
            to: change.to.as_ref().and_then(name),
            at: Time(change.at).into(),
        });
        let mut listed = Vec::from_iter(members.iter().map(member));
        listed.sort_by_key(|member| member.joined_at);
        let shards = identity.shards.unwrap_or(0);
        Ok(Some(ClusterStatus {
            shards,
            kinds: kinds.collect(),
            members: listed,
            moves: moves.collect(),
        }))
    }

    /// Makes the cluster's tables, unless the store has them. Building a cluster does that too, so
    /// this is for a deployment whose processes may not.
    ///
    /// # Errors
    ///
    /// If the store cannot be written, or this scheduler may not migrate it.
    pub async fn migrate_cluster(&self) -> Result<(), ClusterError> {
        ClusterStore::of(self).migrate().await.map(drop)
    }

    /// The statements that [`migrate_cluster`](Self::migrate_cluster) would run. The text is empty if
    /// the store needs none.
    ///
    /// # Errors
    ///
    /// If the store cannot be read.
    pub async fn cluster_migration_sql(&self) -> Result<String, ClusterError> {
        let store = ClusterStore::of(self);
        if store.identity().await?.is_some() {
            return Ok(String::new());
        }
        let schema = format!("\"{}\".", self.shared().settings.schema.replace('"', "\"\""));
        Ok(migration_sql(if store.store.is_remote() { &schema } else { "" }))
    }
}

pub(super) fn serialize_time<S: Serializer>(time: &SystemTime, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(&Time::from(*time))
}

/// A cluster, as its store has it. Made by [`Scheduler::cluster_status`].
///
/// It and its parts serialise as objects with these fields, and times in RFC 3339.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// How many shards each kind has. It is 0 until a process has joined.
    pub shards: u32,
    /// Each kind of entity that a process has ever started with, by name.
    pub kinds: Vec<KindStatus>,
    /// The processes that have a lease, oldest first.
    pub members: Vec<MemberStatus>,
    /// The 20 shards that last changed their owner, newest first.
    pub moves: Vec<ShardMove>,
}

/// One kind of entity in a [`ClusterStatus`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KindStatus {
    /// Its [name](super::Entity::KIND).
    pub kind: String,
    /// How many processes have registered it and started.
    pub hosts: usize,
    /// Calls to the keys of these shards wait.
    pub unowned_shards: usize,
    /// How many of its entities were alive when their processes last renewed their leases.
    pub entities: usize,
    /// How many reminders and durable tells to its entities have failed, and are being tried again.
    pub failing_calls: usize,
    /// The key of an entity that has such a call, for [`Scheduler::stored_entity`].
    pub failing_key: Option<String>,
}

/// One process in a [`ClusterStatus`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// `host:pid`.
    pub process: String,
    /// When it joined, or joined again after losing its lease.
    #[serde(serialize_with = "serialize_time")]
    pub joined_at: SystemTime,
    /// When the others take its shards, unless it renews its lease.
    #[serde(serialize_with = "serialize_time")]
    pub lease_until: SystemTime,
    /// It is handing its shards over.
    pub is_leaving: bool,
    /// How many shards it owns, by kind. A process that only calls has no kinds.
    pub shards: BTreeMap<String, usize>,
    /// How many entities it had at its last renewal, by kind.
    pub entities: BTreeMap<String, usize>,
}

/// A shard's last change of owner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ShardMove {
    /// The kind of entity.
    pub kind: String,
    /// The shard's number.
    pub shard: u32,
    /// The process that had it, unless that has gone.
    pub from: Option<String>,
    /// The process that has it, if any.
    pub to: Option<String>,
    /// When it was claimed or, if it has no owner, given up.
    #[serde(serialize_with = "serialize_time")]
    pub at: SystemTime,
}
