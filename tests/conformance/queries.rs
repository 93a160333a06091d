//! The order and the pages of queries, for any mix of conditions.

use super::support::*;

/// The ids on all the pages of `query`, none of which may be short but the last.
async fn paged(scheduler: &Scheduler, query: Query, limit: usize) -> Vec<WorkId> {
    let (mut ids, mut next) = (Vec::new(), Some(query.limit(limit)));
    while let Some(query) = next {
        let page = scheduler.query(query).await.unwrap();
        next = page.next_page();
        assert!(next.is_none() || page.items().len() == limit);
        ids.extend(page.items().iter().map(WorkInfo::id));
    }
    ids
}

pub(crate) async fn any_mix_of_states_and_kinds_is_paged_in_either_order(store: &impl Fixture) {
    let scheduler = store.open().await;
    store.sql(&bulk::fill(1..=90, "'kind' || (i * i / 7 % 4)", "(i * i / 11 + i / 3) % 7")).await;
    let stored = everything(&scheduler).await;
    let all_states = [Pending, BackingOff, Blocked, Running, Succeeded, Failed, Cancelled];
    let mut random = fastrand::Rng::with_seed(14);
    for _ in 0..40 {
        // Some are named twice, and `kind4` has no work.
        let states = Vec::from_iter((0..random.u8(..5)).map(|_| all_states[random.usize(..7)]));
        let kinds = Vec::from_iter((0..random.u8(..4)).map(|_| format!("kind{}", random.u8(..5))));
        let (after, before) = (random.i64(-20..30).into(), random.i64(60..110).into());
        let query = states.iter().copied().fold(Query::all(), Query::state);
        let query = kinds.iter().fold(query, Query::kind).after(after).before(before);
        let chosen = Vec::from_iter(stored.iter().filter(|info| {
            (states.is_empty() || states.contains(&info.state()))
                && (kinds.is_empty() || kinds.iter().any(|kind| kind == info.kind()))
                && (after < info.id() && info.id() < before)
        }));

        let (mut ids, limit) =
            (Vec::from_iter(chosen.iter().map(|it| it.id())), random.usize(3..15));
        assert_eq!(paged(&scheduler, query.clone(), limit).await, ids, "{query:?}");
        ids.reverse();
        assert_eq!(paged(&scheduler, query.clone().newest_first(), limit).await, ids, "{query:?}");
        for (state, count) in scheduler.counts(query.clone()).await.unwrap().iter() {
            assert_eq!(count, chosen.iter().filter(|it| it.state() == state).count(), "{query:?}");
        }
    }
}

pub(crate) async fn tags_names_and_ids_are_paged_in_either_order(store: &impl Fixture) {
    let scheduler = store.open().await;
    let request = |n: usize| {
        let tags = [2, 3].into_iter().filter(|by| n.is_multiple_of(*by));
        let request = tags.fold(echo(n), |request, by| request.tag(format!("by {by}")));
        request.unique(format!("name {}", n % 4), Existing::Append)
    };
    let stored = scheduler.schedule_all((0..12).map(request)).await.unwrap();
    let ids = |numbers: &[usize]| Vec::from_iter(numbers.iter().map(|&n| stored[n].id()));

    let all = Query::all;
    for (query, numbers) in [
        (all().tag("by 3"), &[0, 3, 6, 9][..]),
        (all().tag("by 3").tag("by 2"), &[0, 2, 3, 4, 6, 8, 9, 10]),
        (all().tag("by 2").tag("by 3").state(Blocked).before(stored[10].id()), &[4, 6, 8, 9]),
        (all().name("name 1").name("name 2"), &[1, 2, 5, 6, 9, 10]),
        (all().name("name 2").state(Blocked).tag("by 2"), &[6, 10]),
        (all().ids(ids(&[7, 1, 4, 9])), &[1, 4, 7, 9]),
        (all().ids(ids(&[7, 2, 4, 9])).tag("by 2").tag("by 3").after(stored[2].id()), &[4, 9]),
    ] {
        let mut expected = ids(numbers);
        assert_eq!(paged(&scheduler, query.clone(), 3).await, expected, "{query:?}");
        expected.reverse();
        assert_eq!(paged(&scheduler, query.clone().newest_first(), 3).await, expected, "{query:?}");
        assert_eq!(scheduler.counts(query).await.unwrap().total(), expected.len());
    }
}

pub(crate) async fn an_observer_of_the_newest_work_follows_it(store: &impl Fixture) {
    let (scheduler, other) = (store.open().await, store.open().await);
    let old = scheduler.schedule_all(["a", "b", "c"].map(task)).await.unwrap();
    let mut newest =
        scheduler.observe(Query::all().state(Pending).newest_first().limit(2)).unwrap();
    let mut next = async || Vec::from_iter(newest.recv().await.unwrap().iter().map(WorkInfo::id));
    assert_eq!(next().await, [old[2].id(), old[1].id()]);
    let new = scheduler.schedule(task("d")).await.unwrap();
    assert_eq!(next().await, [new.id(), old[2].id()]);
    old[2].cancel().await.unwrap();
    assert_eq!(next().await, [new.id(), old[1].id()]);
    let foreign = other.schedule(task("e")).await.unwrap();
    assert_eq!(next().await, [foreign.id(), new.id()]);
}

pub(crate) async fn cancel_reaches_all_that_a_newest_first_query_chooses(store: &impl Fixture) {
    let scheduler = store.open().await;
    store.sql(&bulk::fill(1..=2_200, "'kind' || (i % 2)", "i % 3")).await;
    let query = Query::all().newest_first().before(2_101.into());
    assert_eq!(scheduler.cancel(query).await.unwrap(), 2_100);
    assert_eq!(scheduler.scheduled().await.unwrap().len(), 100);
}
