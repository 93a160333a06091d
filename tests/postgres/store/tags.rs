//! The index of tags: its size, and what a query by tag reads.

use std::time::Duration;

use sqlx::{Row, raw_sql};
use workhive::scheduler::{Query, Scheduler};

use crate::harness::*;

/// Stores `rows` pieces of finished work. `tags` is the SQL for the JSON array of row `n`.
async fn fill(db: &Db, rows: u32, tags: &str) {
    db.execute(&format!(
        "INSERT INTO @.workhive_work (kind, state, rank, run_at, needs, is_tail, tags, parents_left,
                                      has_parents, has_children, created_at, finished_at, payload)
         SELECT 'sum', 4, 0, 0, '[]', false, ({tags})::text, 0, false, false, 0, 0, '1'
         FROM generate_series(1, {rows}) n"
    ))
    .await;
}

async fn found(scheduler: &Scheduler, query: Query) -> Vec<String> {
    let page = scheduler.query(query).await.unwrap();
    page.items().iter().map(|info| info.id().to_string()).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_indexes_stop_growing_while_distinct_tags_pass_through() {
    run(async {
        // A server of its own, since other tests' transactions would hold the vacuum back.
        let cluster = Cluster::new();
        let db = Db::on(&cluster);
        let (scheduler, mut sizes) = (db.open().await, Vec::new());
        for round in 0..8 {
            let tags = format!(
                "SELECT json_agg(concat_ws(' ', {round}, n, m)) FROM generate_series(1, 100) m"
            );
            fill(&db, 200, &tags).await;
            assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 200);
            db.execute("VACUUM (INDEX_CLEANUP ON) @.workhive_work").await;
            sizes.push(db.value::<i64>("SELECT pg_indexes_size('@.workhive_work')").await);
        }
        assert!(sizes[7] <= sizes[3] * 11 / 10, "{sizes:?}");
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tags_whose_hashes_are_equal_are_told_apart() {
    run(async {
        let db = Db::new();
        let scheduler = db.open().await;
        let twins = "SELECT array_agg(n::text) FROM generate_series(1, 40000) n
                     GROUP BY @.workhive_tag_keys(json_build_array(n::text)::text)
                     HAVING count(*) > 1 LIMIT 1";
        let twins: Vec<String> = db.value(twins).await;
        let work = scheduler.schedule_all(twins.iter().map(|tag| sum(1).tag(tag))).await.unwrap();
        assert_eq!(
            found(&scheduler, Query::all().tag(&twins[0])).await,
            [work[0].id().to_string()]
        );
        assert_eq!(scheduler.cancel(Query::all().tag(&twins[1])).await.unwrap(), 1);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_page_by_tag_does_not_read_the_table_whether_the_tag_is_rare_or_common() {
    run(async {
        let db = Db::new();
        // The scheduler and the test share one connection, so its counts are all there are.
        let pool = db.pool_of(1);
        let scheduler = db.builder().open_pool(pool.clone()).await.unwrap();
        db.execute("ALTER TABLE @.workhive_work SET (autovacuum_enabled = off)").await;
        fill(&db, 30_000, "json_build_array('common', n::text)").await;
        let rows_read = async || -> i64 {
            raw_sql("SELECT pg_stat_force_next_flush()").execute(&pool).await.unwrap();
            let sql = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables
                       WHERE relid = '@.workhive_work'::regclass";
            raw_sql(db.sql(sql)).fetch_one(&pool).await.unwrap().get(0)
        };

        for statistics in ["", "ANALYZE @.workhive_work"] {
            db.execute(statistics).await;
            let before = rows_read().await;
            let rare = Query::all().tag("29999").tag("7").tag("none");
            assert_eq!(found(&scheduler, rare).await, ["7", "29999"]);
            let between = rows_read().await;
            assert_eq!(found(&scheduler, Query::all().tag("common").limit(2)).await, ["1", "2"]);
            let costs = [between - before, rows_read().await - between];
            assert!(costs[0] < 100 && costs[1] < 11_000, "{costs:?} rows after {statistics:?}");
        }
    });
}
