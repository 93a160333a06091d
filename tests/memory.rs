//! What workers allocate. The allocation counter sees only one thread, so each test runs all its
//! workers on the test's thread.

mod common;

use allocation_counter::{AllocationInfo, measure};
use common::runtime;
use tokio::runtime::Runtime;
use tokio::task::yield_now;
use workhive::{Terminate, Worker};

const JOBS: u64 = 1000;

fn add(sum: &mut u64, n: u64) -> u64 {
    *sum += n;
    *sum
}

fn run(runtime: &Runtime, work: impl Future<Output = ()>) -> AllocationInfo {
    measure(|| runtime.block_on(work))
}

/// Lets the worker run its backlog and go to sleep.
async fn idle(worker: &Worker<u64>) {
    yield_now().await;
    while worker.info().queued() > 0 {
        yield_now().await;
    }
    yield_now().await;
}

/// The allocations of `JOBS` sends between two workers whose buffers have grown to their needs.
fn allocations(send: impl AsyncFn(&Worker<u64>, &Worker<u64>)) -> u64 {
    let runtime = runtime();
    let (worker, other) = runtime.block_on(async { (Worker::spawn(0), Worker::spawn(0)) });
    let round = async |jobs| {
        for _ in 0..jobs {
            send(&worker, &other).await;
        }
        idle(&worker).await;
    };
    runtime.block_on(round(2 * JOBS));
    let of_tokio = run(&runtime, round(0)).count_total;
    let count = run(&runtime, round(JOBS)).count_total - of_tokio;
    assert!(worker.info().jobs_done() >= 3 * JOBS);
    count
}

#[test]
fn a_small_sync_tell_allocates_nothing() {
    assert_eq!(allocations(async |worker, _| worker.call(1, add).tell().await.unwrap()), 0);
    let eager = allocations(async |worker, _| {
        worker.call([1_usize; 4], |_, _| ()).try_tell().unwrap();
        yield_now().await;
    });
    assert_eq!(eager, 0);
}

#[test]
fn a_reply_allocates_once() {
    let awaited = allocations(async |worker, _| assert!(worker.call(1, add).await.is_ok()));
    let eager = allocations(async |worker, _| {
        worker.execute([1_usize; 4], |_, _| ()).await.unwrap();
    });
    assert_eq!((awaited, eager), (JOBS, JOBS));
}

#[test]
fn a_span_adds_no_allocation() {
    let _subscriber = tracing::subscriber::set_default(tracing_subscriber::registry());
    let _entered = tracing::info_span!("request").entered();
    assert!(!tracing::Span::current().is_none());
    let tell = allocations(async |worker, _| worker.call(1, add).tell().await.unwrap());
    let ask = allocations(async |worker, _| assert!(worker.call(1, add).await.is_ok()));
    let future =
        allocations(async |worker, _| worker.call_async((), async |_, ()| ()).await.unwrap());
    assert_eq!((tell, ask, future), (0, JOBS, 2 * JOBS));
}

#[test]
fn a_time_out_adds_no_allocation() {
    let limit = 600 * common::SECOND;
    let tell =
        allocations(async |worker, _| worker.call(1, add).timeout(limit).tell().await.unwrap());
    let ask =
        allocations(async |worker, _| assert!(worker.call(1, add).timeout(limit).await.is_ok()));
    let eager = allocations(async |worker, _| {
        worker.call(1, add).timeout(limit).urgent().start().await.unwrap();
    });
    assert_eq!((tell, ask, eager), (0, JOBS, JOBS));
}

#[test]
fn a_concurrent_job_allocates_only_its_future_and_its_reply() {
    let count = allocations(async |worker, _| {
        worker.call_concurrent(8, 1, async |this, n| this.with(|sum| add(sum, n))).await.unwrap();
    });
    assert_eq!(count, 2 * JOBS);
}

#[test]
fn watching_for_deadlocks_adds_nothing_to_a_reply_awaited_in_a_job() {
    let with_calls = |calls: u64| {
        allocations(async |worker, other| {
            let job = worker.call_async((other.clone(), calls), async |_, (other, calls)| {
                for _ in 0..calls {
                    other.call(1, add).await.unwrap();
                }
            });
            job.await.unwrap();
        })
    };
    assert_eq!(with_calls(3) - with_calls(0), 3 * JOBS);
}

#[test]
fn a_large_input_or_an_async_job_allocates_once_more() {
    let large = allocations(async |worker, _| worker.call([1_u64; 32], |_, _| ()).await.unwrap());
    let future =
        allocations(async |worker, _| worker.call_async((), async |_, ()| ()).await.unwrap());
    assert_eq!((large, future), (2 * JOBS, 2 * JOBS));
}

#[test]
fn memory_is_taken_for_a_burst_and_given_back() {
    for urgent in [false, true] {
        let runtime = runtime();
        let worker = runtime.block_on(async { Worker::spawn(0) });
        let burst = run(&runtime, async {
            for _ in 0..60_000 {
                let call = worker.call(1, add);
                if urgent { call.urgent() } else { call }.try_tell().unwrap();
            }
            idle(&worker).await;
        });
        assert!(burst.bytes_max > 1 << 20 && burst.bytes_current < 1024, "{burst:?}");
    }
}

#[test]
fn an_idle_worker_takes_under_a_kibibyte() {
    const WORKERS: usize = 1024;
    let runtime = runtime();
    let mut workers = Vec::with_capacity(WORKERS);
    let spawned = run(&runtime, async {
        for _ in 0..WORKERS {
            let worker = Worker::spawn(0);
            worker.call(1, add).await.unwrap();
            workers.push(worker);
        }
    });
    let each = spawned.bytes_current / WORKERS as i64;
    assert!((1..1024).contains(&each), "{each} bytes");
}

#[test]
fn workers_that_have_ended_leave_nothing_behind() {
    let runtime = runtime();
    let lives = async || {
        for _ in 0..100 {
            let (first, second) = (Worker::spawn(0), Worker::spawn(0));
            first.call(1, add).resume_on(&second, add).hold().await.unwrap();
            first
                .call_async(first.clone(), async |_, me| me.call(1, add).await)
                .await
                .unwrap()
                .unwrap_err();
            first.execute_and_resume(1, add, &second, add);
            first.terminate(Terminate::Now).await;
            second.terminate(Terminate::Drain).await;
        }
    };
    runtime.block_on(lives());
    assert_eq!(run(&runtime, lives()).bytes_current, 0);
}
