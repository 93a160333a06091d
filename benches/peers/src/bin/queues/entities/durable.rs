//! Durable entities in one process, at their default settings. The receipt is scheduled work.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use futures::future::try_join_all;
use serde::{Deserialize, Serialize};
use sqlx::AssertSqlSafe;
use workhive::Actor;
use workhive::cluster::{Cluster, ClusterBuilder, Durable as _, Entity};
use workhive::scheduler::{Scheduler, Work, WorkRequest};

use super::Bank;
use super::transactions::Pool;

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "account", durable)]
struct Account {
    balance: u64,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "receipt")]
struct Receipt {
    account: String,
    balance: u64,
}

#[workhive::jobs(remote)]
impl Account {
    pub fn deposit(&mut self, amount: u64) -> u64 {
        self.balance += amount;
        self.schedule(WorkRequest::once(Receipt { account: self.key(), balance: self.balance }));
        self.balance
    }

    pub fn balance(&self) -> u64 {
        self.balance
    }
}

pub struct Durable {
    cluster: Cluster,
    pool: Pool,
}

impl Durable {
    pub async fn open(url: &str) -> Result<Self> {
        Self::with(Cluster::builder(), url).await
    }

    pub async fn open_with_few_alive(url: &str) -> Result<Self> {
        Self::with(Cluster::builder().max_entities(256), url).await
    }

    async fn with(settings: ClusterBuilder, url: &str) -> Result<Self> {
        let cluster =
            settings.build(&Scheduler::builder().schema("public").open(url).await?).await?;
        cluster.register(|_| Account::default())?;
        cluster.start().await?;
        Ok(Self { cluster, pool: Pool::open(url, 1).await? })
    }

    /// Writes the rows directly, since a million calls would also leave a million receipts.
    pub async fn store_accounts(&self, keys: Range<u64>) -> Result<()> {
        let Range { start, end } = keys;
        let no_bytes = if let Pool::Sqlite(_) = self.pool { "x''" } else { "''" };
        let insert = format!(
            r#"WITH RECURSIVE keys (key) AS (SELECT {start} UNION ALL SELECT key + 1 FROM keys WHERE key + 1 < {end})
               INSERT INTO workhive_entities
               SELECT 'account', CAST(key AS text), 1, '{{"balance":0}}', {no_bytes}, 1, 0, 0, NULL FROM keys WHERE key < {end};
               ANALYZE"#
        );
        self.pool.execute(AssertSqlSafe(insert)).await
    }

    /// Loads the first `count` accounts, as a service that has run for a while has them.
    pub async fn start_accounts(&self, count: u64) -> Result<()> {
        try_join_all(
            (0..count).map(|key| self.cluster.entity::<Account>(key.to_string()).balance().start()),
        )
        .await?;
        Ok(())
    }

    pub async fn shut_down(&self) -> Result<()> {
        Ok(self.cluster.shutdown(Duration::from_secs(60)).await?)
    }
}

#[async_trait]
impl Bank for Durable {
    async fn deposit(&self, account: u64) -> Result<()> {
        Ok(self.cluster.entity::<Account>(account.to_string()).deposit(1).await.map(drop)?)
    }

    async fn totals(&self) -> Result<(i64, i64)> {
        let select = r#"SELECT CAST(sum(CAST(trim(state, '{"balance:}') AS bigint)) AS bigint), (SELECT count(*) FROM workhive_work)
                        FROM workhive_entities"#;
        self.pool.pair(select).await
    }
}
