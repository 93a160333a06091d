//! The work of looking after many actors grows no faster than their number. It is measured in
//! allocated bytes, which do not depend on the machine's load.

use workhive::{Pool, Strategy, Supervisor, Terminate, Worker};

use crate::common::runtime;
use crate::support::{Journal, Subject, crash, ping};

#[track_caller]
fn assert_linear(work: impl AsyncFn(usize)) {
    let bytes = |n| allocation_counter::measure(|| runtime().block_on(work(n))).bytes_total;
    let (few, many) = (bytes(100), bytes(800));
    assert!(many < 12 * few, "{few} bytes for 100 actors, and {many} for 800");
}

#[test]
fn coupled_children_start_restart_and_leave_at_a_linear_cost() {
    for strategy in [Strategy::OneForAll, Strategy::RestForOne] {
        assert_linear(async |count| {
            let supervisor = Supervisor::builder().strategy(strategy).spawn();
            let child = |_| supervisor.supervise::<Subject>(Journal::default().factory("a"));
            let children = Vec::from_iter((0..count).map(child));
            ping(&children[count - 1]).await.unwrap();
            crash(&children[0]).await.unwrap_err();
            ping(&children[0]).await.unwrap();
            ping(&children[count - 1]).await.unwrap();
            for child in children {
                child.terminate(Terminate::Drain).await;
            }
        });
    }
}

#[test]
fn a_keyed_pool_doubles_at_a_linear_cost() {
    assert_linear(async |size| {
        let pool = Pool::new(size, || Worker::spawn(()));
        pool.by_key("k");
        pool.resize(2 * size).await;
        for reply in pool.broadcast(|member| member.execute((), |(), ()| ())) {
            reply.await.unwrap();
        }
    });
}
