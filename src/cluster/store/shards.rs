//! The owner of each shard. A change names the epoch that its process has read, and does nothing if
//! the shard has changed since.

use super::run::{ClusterStore, Result};
use crate::cluster::model::ids::MemberId;
use crate::cluster::model::view::{ShardRow, ShardTable};
use crate::scheduler::{Sql, Value};

/// A shard's last change of owner.
pub(crate) struct Change {
    pub(crate) kind: String,
    pub(crate) shard: u32,
    pub(crate) from: MemberId,
    pub(crate) to: Option<MemberId>,
    pub(crate) at: i64,
}

impl ClusterStore {
    /// Adds the shards of a kind, unless they exist.
    pub(crate) async fn add_kind(&self, kind: &str, shards: u32) -> Result<()> {
        let insert = Sql {
            sqlite: "INSERT OR IGNORE INTO workhive_shards
                     SELECT $1, value, NULL, 1, NULL, @now FROM json_each($2)",
            postgres: "INSERT INTO @.workhive_shards
                       SELECT $1, shard, NULL, 1, NULL, @now FROM unnest($2) shard
                       ON CONFLICT DO NOTHING",
        };
        let params = vec![Value::Text(kind.to_owned()), Value::Ints((0..shards.into()).collect())];
        self.write(insert, params).await.map(drop)
    }

    /// A number that goes up with every change to any shard.
    pub(crate) async fn shards_version(&self) -> Result<i64> {
        let select = Sql::both("SELECT CAST(sum(epoch) AS bigint) FROM @.workhive_shards");
        Ok(self.read(select, vec![]).await?.pop().map_or(0, |mut row| row.int()))
    }

    pub(crate) async fn shards(&self) -> Result<ShardTable> {
        let select =
            Sql::both("SELECT kind, owner, epoch FROM @.workhive_shards ORDER BY kind, shard");
        let mut table = ShardTable::new();
        for mut row in self.read(select, vec![]).await? {
            let rows = table.entry(row.text()).or_default();
            rows.push(ShardRow {
                owner: row.optional_int().map(MemberId),
                epoch: row.int() as u64,
            });
        }
        Ok(table)
    }

    /// Gives each of `shards`, which are numbers with their epochs, to `owner` or to nobody. Skips
    /// any that another transaction has locked. Gives how many have changed.
    pub(crate) async fn set_owner(
        &self,
        kind: &str,
        shards: &[(usize, u64)],
        owner: Option<MemberId>,
    ) -> Result<usize> {
        let update = Sql {
            sqlite: "UPDATE workhive_shards
                     SET owner = $2, epoch = epoch + 1, changed_at = @now,
                         previous_owner = coalesce(owner, previous_owner)
                     WHERE kind = $1 AND (shard, epoch) IN (
                         SELECT value, $4 ->> key FROM json_each($3))
                     RETURNING shard",
            postgres: "UPDATE @.workhive_shards
                       SET owner = $2, epoch = epoch + 1, changed_at = @now,
                           previous_owner = coalesce(owner, previous_owner)
                       WHERE kind = $1 AND shard = ANY (ARRAY(
                           SELECT shard FROM @.workhive_shards
                           WHERE kind = $1 AND (shard, epoch) IN (SELECT * FROM unnest($3, $4))
                           FOR NO KEY UPDATE SKIP LOCKED))
                       RETURNING shard",
        };
        let params = vec![
            Value::Text(kind.to_owned()),
            owner.map_or(Value::Null, |owner| Value::Int(owner.0)),
            Value::Ints(shards.iter().map(|(shard, _)| *shard as i64).collect()),
            Value::Ints(shards.iter().map(|(_, epoch)| *epoch as i64).collect()),
        ];
        Ok(self.write(update, params).await?.len())
    }

    /// The shards that last left an owner, newest first.
    pub(crate) async fn latest_changes(&self, limit: i64) -> Result<Vec<Change>> {
        let select = Sql::both(
            "SELECT kind, shard, previous_owner, owner, changed_at FROM @.workhive_shards
             WHERE previous_owner IS NOT NULL ORDER BY changed_at DESC, kind, shard LIMIT $1",
        );
        let rows = self.read(select, vec![Value::Int(limit)]).await?.into_iter();
        let change = |mut row: super::run::Row| Change {
            kind: row.text(),
            shard: row.int() as u32,
            from: MemberId(row.int()),
            to: row.optional_int().map(MemberId),
            at: row.int(),
        };
        Ok(rows.map(change).collect())
    }
}
