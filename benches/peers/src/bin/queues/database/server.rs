//! The PostgreSQL server of a run, and the one database that the run keeps on it.

use std::env::{self, VarError};

use anyhow::{Context, Result};
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};
use url::Url;

use super::cluster::Cluster;

const VARIABLE: &str = "WORKHIVE_BENCH_POSTGRES";

pub struct Server {
    /// A database that is only connected to, never changed.
    url: Url,
    /// Random, so that dropping it cannot hit anyone else's.
    database: String,
    cluster: Option<Cluster>,
}

impl Server {
    pub async fn find_or_start() -> Result<Self> {
        let (url, cluster) = match env::var(VARIABLE) {
            Err(VarError::NotPresent) => {
                let cluster = Cluster::start().await?;
                (cluster.url().parse()?, Some(cluster))
            }
            url => (url?.parse().with_context(|| format!("{VARIABLE} is not a URL"))?, None),
        };
        Ok(Self { url, database: format!("workhive_bench_{:x}", fastrand::u64(..)), cluster })
    }

    /// The version, and the settings that decide what a commit costs.
    pub async fn describe(&self) -> Result<String> {
        let query = "
            SELECT 'PostgreSQL ' || current_setting('server_version') || ', '
                || string_agg(name || '=' || current_setting(name), ', ')
            FROM unnest(ARRAY['fsync', 'synchronous_commit', 'shared_buffers']) AS name";
        Ok(sqlx::query_scalar(query).fetch_one(&mut self.connect().await?).await?)
    }

    pub async fn fresh_database(&self) -> Result<String> {
        self.drop_database().await?;
        self.execute(format!("CREATE DATABASE {}", self.database)).await?;
        let mut url = self.url.clone();
        url.set_path(&self.database);
        // A `dbname` parameter would win over the path.
        let parameters = self.url.query_pairs().filter(|(name, _)| name != "dbname");
        url.query_pairs_mut().clear().extend_pairs(parameters);
        Ok(url.as_str().trim_end_matches('?').to_owned())
    }

    /// A throwaway cluster takes the database with it.
    pub async fn clear(&self) -> Result<()> {
        match self.cluster {
            Some(_) => Ok(()),
            None => self.drop_database().await,
        }
    }

    async fn drop_database(&self) -> Result<()> {
        self.execute(format!("DROP DATABASE IF EXISTS {} WITH (FORCE)", self.database)).await
    }

    async fn execute(&self, statement: String) -> Result<()> {
        let mut connection = self.connect().await?;
        connection.execute(AssertSqlSafe(statement)).await?;
        Ok(connection.close().await?)
    }

    async fn connect(&self) -> Result<PgConnection> {
        PgConnection::connect(self.url.as_str()).await.context("cannot connect to PostgreSQL")
    }
}
