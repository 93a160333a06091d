//! The cost of each path through a worker, per job, on a one-thread and a two-thread runtime.

#![allow(missing_docs, reason = "`criterion_group!` defines a public function")]

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use tokio::runtime::Builder;
use workhive::{Error, Terminate, Worker};

type Sum = Worker<u64>;

fn add(sum: &mut u64, n: u64) -> u64 {
    *sum += n;
    *sum
}

fn task() -> Sum {
    Worker::spawn(0)
}

fn thread() -> Sum {
    Worker::builder().spawn_thread(|| 0).expect("a thread starts")
}

fn small_mailbox() -> Sum {
    Worker::builder().capacity(16).spawn(0)
}

/// Times `$send`, which must add 1 to the sum of `$worker`, from a task of each runtime. It is a
/// macro because a function cannot ask that an async closure's future be `Send`.
macro_rules! bench {
    ($group:ident, $name:literal, $spawn:ident, |$worker:ident, $helper:pat_param| $send:expr) => {
        for (flavour, runtime) in runtimes() {
            let timed = |jobs| async move {
                let ($worker, $helper) = ($spawn(), task());
                let start = Instant::now();
                for _ in 0..jobs {
                    black_box($send);
                }
                // Tells may still be on their way.
                $worker.terminate(Terminate::Drain).await;
                let elapsed = start.elapsed();
                assert_eq!($worker.info().jobs_done(), jobs);
                Ok::<Duration, Error>(elapsed)
            };
            $group.bench_function(BenchmarkId::new($name, flavour), |bencher| {
                bencher.iter_custom(|jobs| {
                    runtime.block_on(runtime.spawn(timed(jobs))).unwrap().unwrap()
                });
            });
        }
    };
}

fn runtimes() -> [(&'static str, tokio::runtime::Runtime); 2] {
    let one = Builder::new_current_thread().enable_time().build();
    let two = Builder::new_multi_thread().worker_threads(2).enable_time().build();
    [("1 thread", one.unwrap()), ("2 threads", two.unwrap())]
}

fn round_trip(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("round trip");
    bench!(group, "call", task, |sum, _| sum.call(1, add).await?);
    bench!(group, "execute", task, |sum, _| sum.execute(1, add).await?);
    bench!(group, "async job", task, |sum, _| sum
        .call_async(1, async |sum, n| add(sum, n))
        .await?);
    bench!(group, "urgent", task, |sum, _| sum.call(1, add).urgent().await?);
    bench!(group, "timeout", task, |sum, _| sum
        .call(1, add)
        .timeout(Duration::from_secs(60))
        .await?);
    bench!(group, "thread worker", thread, |sum, _| sum.call(1, add).await?);
    bench!(group, "through a job", task, |sum, relay| {
        relay.call_async(sum.clone(), async |_, sum| sum.call(1, add).await).await??
    });
}

fn tell(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("tell");
    bench!(group, "small input", task, |sum, _| sum.call(1, add).tell().await?);
    bench!(group, "large input", task, |sum, _| {
        sum.call([1; 16], |sum, ones| add(sum, ones[0])).tell().await?
    });
    bench!(group, "full mailbox", small_mailbox, |sum, _| sum.call(1, add).tell().await?);
    bench!(group, "thread worker", thread, |sum, _| sum.call(1, add).tell().await?);
}

fn forward(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("forward");
    bench!(group, "reply", task, |sum, first| first
        .execute_and_resume(1, |_, n| n, &sum, add)
        .await?);
    bench!(group, "tell", task, |sum, first| first
        .call(1, |_, n| n)
        .resume_on(&sum, add)
        .tell()
        .await?);
    bench!(group, "hold", task, |sum, first| first
        .call(1, |_, n| n)
        .resume_on(&sum, add)
        .hold()
        .await?);
}

fn life(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("life");
    bench!(group, "spawn, forward, stop", task, |sum, _| {
        let brief = task();
        brief.call(1, add).resume_on(&sum, add).await?;
        brief.terminate(Terminate::Drain).await
    });
}

criterion_group!(benches, round_trip, tell, forward, life);
criterion_main!(benches);
