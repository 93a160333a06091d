//! Async jobs whose state and future are not `Send`.

use std::cell::Cell;
use std::rc::Rc;

use tokio::task::yield_now;
use workhive::{Access, ErrorKind, Terminate, Worker, serve_main};

use crate::support::*;

type Counter = Rc<Cell<u32>>;

fn counter() -> Worker<Counter> {
    Worker::builder().spawn_thread(Counter::default).unwrap()
}

async fn add(counter: &mut Counter, (n, latch): (u32, Latch)) -> u32 {
    let held = counter.clone();
    latch.pass().await;
    held.set(held.get() + n);
    held.get()
}

async fn add_beside_others(counter: Access<Counter>, input: (u32, Latch)) -> u32 {
    add(&mut counter.with(|counter| counter.clone()), input).await
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_thread_worker_runs_them_alone_and_concurrently() {
    let (worker, [(first, a), (second, b), (third, c)]) = (counter(), [(); 3].map(|()| gate()));
    let replies = [(1, a), (10, b)]
        .map(|input| worker.call_concurrent_local(2, input, add_beside_others).start());
    let (first, second) = (first.reached().await, second.reached().await);
    third.open();
    assert_eq!(worker.call_local((100, c), add).await.unwrap(), 100);
    for ((gate, reply), sum) in [first, second].into_iter().zip(replies).zip([101, 111]) {
        gate.open();
        assert_eq!(reply.await.unwrap(), sum);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn one_that_is_cut_off_is_dropped_on_its_own_thread() {
    let (worker, [(first, a), (second, b), (third, c)]) = (counter(), [(); 3].map(|()| gate()));
    let cancelled = worker.call_local((1, a), add).start();
    let _first = first.reached().await;
    cancelled.cancel();
    assert_eq!(kind(cancelled.await), ErrorKind::Cancelled);
    assert_eq!(worker.call((), |counter, ()| Rc::strong_count(counter)).await.unwrap(), 1);

    let concurrent = worker.call_concurrent_local(1, (1, b), add_beside_others).start();
    let alone = worker.call_local((1, c), add).start();
    let _gates = (second.reached().await, third.reached().await);
    worker.terminate(Terminate::Now).await;
    assert_eq!([kind(concurrent.await), kind(alone.await)], [ErrorKind::Aborted; 2]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_main_worker_runs_them_whoever_sends_them() {
    let from_a_task = async {
        let main = Worker::main().unwrap();
        let job = main.call_local(4, async |(), n| {
            let held = Rc::new(n);
            yield_now().await;
            *held
        });
        job.await
    };
    assert_eq!(serve_main(async { tokio::spawn(from_a_task).await }).await.unwrap().unwrap(), 4);
}

#[tokio::test]
#[should_panic(expected = "spawn it with `spawn_thread`")]
async fn a_worker_on_a_task_refuses_them() {
    let _ = log().call_local((), async |_, ()| ());
}
