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

#[test]
fn a_chain_that_grows_at_its_front_or_by_combining_keeps_its_order() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let prepend = |rest: Chain, n| Chain::begin_with(echo(n).tag(format!("{n}"))).then(rest);
        let widen = |rest: Chain, n| Chain::combine([rest, echo(n).into()]);
        // With a cost that grows with the chain, these two would take many minutes.
        let _large = [prepend, widen].map(|grow| (0..40_000).fold(Chain::new(), grow));

        let mut chain = (0..3).rev().fold(Chain::new(), prepend);
        let [a, b] = ["a", "b"].map(|name| chain.add(task(name)));
        chain.link(b, a);
        let chain = scheduler.schedule(prepend(chain, 9).then(task("end"))).await.unwrap();
        let ids = chain.ids();
        assert_eq!(scheduler.info(ids[1]).await.unwrap().tags(), ["0"]);
        let expected = [&[][..], &[0], &[1], &[2], &[5], &[0], &[3, 4]];
        for (id, expected) in ids.iter().zip(expected) {
            let expected = Vec::from_iter(expected.iter().map(|&index| Why::Parent(ids[index])));
            assert_eq!(parents(&scheduler, *id).await, expected);
        }
    });
}
