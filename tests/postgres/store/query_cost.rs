//! What queries by state and kind read, as the server counts it, and what they lock.

use futures::join;
use sqlx::{AssertSqlSafe, PgPool, Row, raw_sql};
use workhive::scheduler::{Query, Scheduler};

use crate::conformance::support::bulk::{self, Call};
use crate::harness::*;

/// A store whose scheduler and test share one connection, so that its counts are all there are.
struct Metered {
    db: Db,
    pool: PgPool,
    scheduler: Scheduler,
}

impl Metered {
    async fn new() -> Self {
        let db = Db::new();
        let pool = db.pool_of(1);
        let scheduler = db.builder().open_pool(pool.clone()).await.unwrap();
        let store = Self { db, pool, scheduler };
        store.execute("ALTER TABLE workhive_work SET (autovacuum_enabled = off)").await;
        store
    }

    async fn execute(&self, sql: &str) {
        let sql = self.db.sql(&format!("SET LOCAL search_path = @; {sql}"));
        raw_sql(sql).execute(&self.pool).await.unwrap();
    }

    async fn pages_read(&self) -> u64 {
        self.execute("SELECT pg_stat_force_next_flush()").await;
        let sql = format!(
            "SELECT heap_blks_read + heap_blks_hit + idx_blks_read + idx_blks_hit
             FROM pg_statio_user_tables WHERE schemaname = '{}' AND relname = 'workhive_work'",
            self.db.schema
        );
        raw_sql(AssertSqlSafe(sql)).fetch_one(&self.pool).await.unwrap().get::<i64, _>(0) as u64
    }

    async fn costs(&self, middle: u32) -> Vec<u64> {
        let (mut costs, mut before) = (Vec::new(), self.pages_read().await);
        for call in Call::all(middle.into()) {
            call.make(&self.scheduler).await;
            let after = self.pages_read().await;
            costs.push(after - std::mem::replace(&mut before, after));
        }
        costs
    }
}

/// Compares the costs at both sizes. `before` and `after` run around the filling of the table.
fn assert_flat(before: &str, after: &str) {
    run(async {
        let mut all = Vec::new();
        for rows in bulk::sizes() {
            let store = Metered::new().await;
            store.execute(&format!("{before}; {}; {after}", bulk::skewed(rows))).await;
            all.push(store.costs(rows / 2).await);
        }
        bulk::assert_flat(&all[0], &all[1]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_page_costs_the_same_in_a_large_table() {
    assert_flat("", "");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_page_costs_the_same_with_fresh_statistics() {
    assert_flat("", "ANALYZE workhive_work");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_page_costs_the_same_with_misleading_statistics() {
    let mislead = bulk::misleading();
    assert_flat(&format!("{mislead}; ANALYZE workhive_work; TRUNCATE workhive_work"), "");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn cancel_goes_on_past_work_that_ends_while_it_waits() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        db.execute(&format!("SET LOCAL search_path = @; {}", bulk::fill(1..=1_100, "'a'", "0")))
            .await;
        let ending = db.holding("UPDATE @.workhive_work SET state = 4 WHERE id = 7").await;
        let (cancelled, ()) = join!(scheduler.cancel(Query::all().kind("a")), async {
            db.until_blocked(1).await;
            ending.commit().await.unwrap();
        });
        assert_eq!((cancelled.unwrap(), db.count("state = 6").await), (1_099, 1_099));
    });
}
