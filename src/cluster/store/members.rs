//! The processes of a cluster, and their leases.
//!
//! A lease that has run out cannot be renewed, and a member's shards can be claimed only once its
//! row is deleted. The row's lock orders a renewal and a deletion.

use std::collections::BTreeMap;
use std::time::Duration;

use super::run::{ClusterStore, Result};
use crate::cluster::model::ids::{Address, MemberId};
use crate::cluster::model::lease::micros;
use crate::cluster::model::view::{Member, Members};
use crate::scheduler::{Sql, Value};

/// What a member says of itself with each renewal.
pub(crate) struct Announcement {
    pub(crate) kinds: BTreeMap<&'static str, usize>,
    pub(crate) is_leaving: bool,
}

impl ClusterStore {
    /// Adds a member that hosts nothing yet.
    pub(crate) async fn join(
        &self,
        id: MemberId,
        address: Address,
        transport: &str,
        lease: Duration,
    ) -> Result<()> {
        let insert = Sql::both(
            "INSERT INTO @.workhive_members VALUES ($1, $2, $3, $4, $5, @now, @now + $6, '{}', 0)",
        );
        let params = vec![
            Value::Int(id.0),
            Value::Int(address.0),
            Value::Text(transport.to_owned()),
            Value::Text(whoami::hostname().unwrap_or_default()),
            Value::Int(std::process::id().into()),
            Value::Int(micros(lease) as i64),
        ];
        self.write(insert, params).await.map(drop)
    }

    /// Gives `false` if the lease has run out.
    pub(crate) async fn renew(
        &self,
        id: MemberId,
        lease: Duration,
        says: &Announcement,
    ) -> Result<bool> {
        // A renewal that its process gave up on can still arrive, and must not shorten the lease.
        let renew = Sql {
            sqlite: "UPDATE workhive_members
                     SET lease_until = max(lease_until, @now + $2), kinds = $3, leaving = $4
                     WHERE id = $1 AND lease_until > @now RETURNING id",
            postgres: "UPDATE @.workhive_members
                       SET lease_until = greatest(lease_until, @now + $2), kinds = $3, leaving = $4
                       WHERE id = $1 AND lease_until > @now RETURNING id",
        };
        let params = vec![
            Value::Int(id.0),
            Value::Int(micros(lease) as i64),
            Value::Text(serde_json::json!(says.kinds).to_string()),
            Value::Int(says.is_leaving.into()),
        ];
        Ok(!self.write(renew, params).await?.is_empty())
    }

    /// All members, and the store's time. That time is 0 if there is no member.
    pub(crate) async fn members(&self) -> Result<(Members, i64)> {
        let select = Sql::both(
            "SELECT @now, id, address, transport, host, pid, joined_at, lease_until, kinds, leaving
             FROM @.workhive_members",
        );
        let (mut members, mut now) = (Members::new(), 0);
        for mut row in self.read(select, vec![]).await? {
            now = row.int();
            let id = MemberId(row.int());
            let member = Member {
                address: Address(row.int()),
                transport: row.text(),
                host: Some(row.text()).filter(|host| !host.is_empty()),
                pid: row.int(),
                joined_at: row.int(),
                lease_until: row.int(),
                kinds: serde_json::from_str(&row.text()).unwrap_or_default(),
                is_leaving: row.int() != 0,
            };
            members.insert(id, member);
        }
        Ok((members, now))
    }

    pub(crate) async fn remove_lapsed_members(&self) -> Result<()> {
        let delete = Sql::both("DELETE FROM @.workhive_members WHERE lease_until <= @now");
        self.write(delete, vec![]).await.map(drop)
    }

    /// Only for a process whose entities are known to have ended.
    pub(crate) async fn remove_members_at(&self, address: Address) -> Result<()> {
        let delete = Sql::both("DELETE FROM @.workhive_members WHERE address = $1");
        self.write(delete, vec![Value::Int(address.0)]).await.map(drop)
    }
}
