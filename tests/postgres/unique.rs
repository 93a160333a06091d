//! Unique names and the expedited quota, with eight schedulers racing for them.

use std::collections::HashSet;

use futures::future::{join_all, try_join_all};
use workhive::scheduler::{
    Existing, OutOfQuota, Placement, Scheduled, Scheduler, SchedulerErrorKind, WorkRequest,
};

use crate::harness::*;

async fn race(fleet: &[Scheduler], request: WorkRequest<Sum>) -> Vec<Scheduled<u64>> {
    try_join_all(fleet.iter().map(|scheduler| scheduler.schedule(request.clone()))).await.unwrap()
}

fn placed(work: &[Scheduled<u64>], placement: Placement) -> usize {
    work.iter().filter(|work| work.placement() == placement).count()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn keep_stores_one() {
    run(async {
        let db = Db::new();
        let fleet = db.open_many(8).await;
        for round in 0..10 {
            let work = race(&fleet, sum(1).unique(round.to_string(), Existing::Keep)).await;
            assert_eq!((placed(&work, Placement::Added), placed(&work, Placement::Kept)), (1, 7));
            assert_eq!(work.iter().map(Scheduled::id).collect::<HashSet<_>>().len(), 1);
        }
        assert_eq!(db.count("TRUE").await, 10);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_last_replacement_runs_though_replace_races_the_claims() {
    run(async {
        let db = Db::new();
        let fleet = join_all(db.open_many(8).await.into_iter().map(summing)).await;
        for round in 0..10 {
            let work = race(&fleet, sum(round).unique("name", Existing::Replace)).await;
            assert!(db.count("state < 4").await <= 1);
            let last = work.iter().max_by_key(|work| work.id()).unwrap();
            assert_eq!(last.output().await.unwrap(), round);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn appends_form_one_line_while_it_runs() {
    run(async {
        let db = Db::new();
        let fleet = join_all(db.open_many(8).await.into_iter().map(summing)).await;
        let mut work = Vec::new();
        for _ in 0..8 {
            work.extend(race(&fleet, sum(1).unique("line", Existing::Append)).await);
        }
        work.sort_by_key(Scheduled::id);
        let outputs = try_join_all(work.iter().map(Scheduled::output)).await.unwrap();
        assert_eq!(outputs, (1..=64).collect::<Vec<_>>());
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn batches_that_name_the_same_work_in_any_order_all_succeed() {
    run(async {
        let db = Db::new();
        let fleet = db.open_many(8).await;
        let batches = fleet.iter().zip(0..).map(|(scheduler, first)| {
            let names = (first..first + 8).map(|name| (name % 8).to_string());
            scheduler.schedule_all(names.map(|name| sum(1).unique(name, Existing::Replace)))
        });
        try_join_all(batches).await.unwrap();
        assert_eq!((db.count("state = 0").await, db.count("state = 6").await), (8, 56));
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_expedited_quota_is_shared() {
    run(async {
        let db = Db::new();
        let open = (0..8).map(|_| db.builder().expedited_quota(3, HOUR).open(&db.url));
        let fleet = try_join_all(open).await.unwrap();
        let all = fleet.iter().map(|it| it.schedule(sum(1).expedited(OutOfQuota::Refuse)));
        let refusals = join_all(all).await.into_iter().filter_map(|result| result.err());
        let refusals: Vec<_> = refusals.map(|error| error.kind()).collect();
        assert_eq!(refusals, [SchedulerErrorKind::OutOfQuota; 5]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_whose_default_is_serializable_makes_no_difference() {
    run(async {
        let db = Db::new();
        let url = with_parameter(&db.url, "options[default_transaction_isolation]=serializable");
        let open = (0..8).map(|_| db.builder().concurrency(5).open(&url));
        let fleet = join_all(try_join_all(open).await.unwrap().into_iter().map(summing)).await;
        let logs = Logs::capture();

        let kept = race(&fleet, sum(1).delay(HOUR).unique("name", Existing::Keep)).await;
        assert_eq!(placed(&kept, Placement::Added), 1);
        let plain = fleet.iter().map(async |scheduler| {
            for number in 0..50 {
                scheduler.schedule(sum(number)).await.unwrap();
            }
        });
        join_all(plain).await;
        eventually(async || db.count("state = 4").await == 400 || logs.count("cannot") > 0).await;
        assert_eq!(logs.count("cannot"), 0, "{:#?}", logs.lines(tracing::Level::WARN));
    });
}
