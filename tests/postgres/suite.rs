//! The conformance suite on PostgreSQL: directly, and through PgBouncer in transaction mode.

use sqlx::{Postgres, Transaction};
use workhive::scheduler::{Scheduler, SchedulerBuilder, SchedulerError};

use crate::conformance::support::Fixture;
use crate::harness::{Cluster, Db, PgBouncer};

struct Store<const POOLED: bool> {
    db: Db,
    pgbouncer: Option<PgBouncer>,
}

impl<const POOLED: bool> Fixture for Store<POOLED> {
    type Lock = Transaction<'static, Postgres>;

    async fn fresh() -> Self {
        let db = if POOLED { Db::on(Cluster::shared()) } else { Db::new() };
        Self { db, pgbouncer: POOLED.then(|| PgBouncer::before(Cluster::shared(), "")) }
    }

    fn location(&self) -> String {
        let through = self.pgbouncer.as_ref().map(|pgbouncer| self.db.url_through(pgbouncer.port));
        format!("{} {}", self.db.schema, through.as_ref().unwrap_or(&self.db.url))
    }

    async fn open_at(
        location: &str,
        settings: SchedulerBuilder,
    ) -> Result<Scheduler, SchedulerError> {
        let (schema, url) = location.split_once(' ').unwrap();
        settings.schema(schema).open(url).await
    }

    async fn sql(&self, statement: &str) {
        self.db.execute(&format!("SET LOCAL search_path = @; {statement}")).await;
    }

    async fn lock(&self) -> Self::Lock {
        self.db.holding("LOCK @.workhive_work IN EXCLUSIVE MODE").await
    }
}

mod direct {
    use super::*;

    crate::conformance::suite!(#[ignore = "needs PostgreSQL"] Store<false>);
}

mod pooled {
    use super::*;

    crate::conformance::suite!(#[ignore = "needs PostgreSQL and PgBouncer"] Store<true>);
}
