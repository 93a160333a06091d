//! Building chains.

use std::time::Instant;

use crate::support::*;

async fn parents(scheduler: &Scheduler, id: WorkId) -> Vec<Why> {
    let mut reasons = why(&scheduler.info(id).await.unwrap());
    reasons.retain(|reason| *reason != Why::NoWorker);
    reasons
}

#[test]
fn then_takes_no_longer_as_the_chain_grows() {
    let began = Instant::now();
    let _chain = (0..20_000).map(echo).fold(Chain::new(), Chain::then);
    assert!(began.elapsed() < 20 * SECOND, "it took {:?}", began.elapsed());
}

#[test]
fn then_joins_the_ends_of_one_graph_to_the_beginnings_of_the_next() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let graph = || {
            let mut graph = Chain::new();
            let [a, b, _alone] = ["a", "b", "alone"].map(|name| graph.add(task(name)));
            graph.link(a, b);
            graph
        };
        let chain = scheduler.schedule(graph().then(Chain::new()).then(graph())).await.unwrap();
        let ids = chain.ids();
        for (child, expected) in [(3, &[1, 2][..]), (4, &[3]), (5, &[1, 2])] {
            let expected = Vec::from_iter(expected.iter().map(|&index| Why::Parent(ids[index])));
            assert_eq!(parents(&scheduler, ids[child]).await, expected);
        }
    });
}

#[test]
fn a_clone_has_the_steps_from_before_and_none_from_after() {
    paused(async {
        let (scheduler, mut original) = (Scheduler::in_memory().await.unwrap(), Chain::new());
        let shared = original.add(task("shared"));
        let mut clone = original.clone();
        let (foreign, own) = (original.add(task("foreign")), clone.add(task("own")));

        clone.link(shared, own);
        let stored = scheduler.schedule(clone.clone()).await.unwrap();
        assert_eq!(parents(&scheduler, stored.ids()[1]).await, [Why::Parent(stored.ids()[0])]);
        clone.link(shared, foreign);
        assert_fails(scheduler.schedule(clone).await, Kind::Invalid, "not added to");
    });
}
