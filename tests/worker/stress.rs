//! Races on real threads. Each test checks a result that holds however the race goes.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::{Context, Waker};

use futures::future::join_all;
use tokio::sync::Barrier;
use tokio::task::{spawn_blocking, yield_now};
use workhive::{Error, ErrorKind, Hive, Terminate, Worker, promise};

use crate::support::*;

/// `count` workers, every third on a thread.
fn mixed(count: usize, capacity: usize) -> Vec<Log> {
    let builder = || Worker::builder().capacity(capacity);
    let spawn = |n| match n % 3 {
        2 => builder().spawn_thread(Vec::new).unwrap(),
        _ => builder().spawn(Vec::new()),
    };
    (0..count).map(spawn).collect()
}

/// Runs `count` senders as tasks, and gives their results.
async fn senders<F>(count: u32, sender: impl Fn(u32) -> F) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let tasks = join_all((0..count).map(|id| tokio::spawn(sender(id))));
    unstuck(tasks).await.into_iter().map(Result::unwrap).collect()
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn each_sender_s_jobs_keep_their_order_through_a_small_mailbox() {
    for worker in mixed(3, 4) {
        senders(4, |id| {
            let worker = worker.clone();
            async move {
                for n in 0..500 {
                    worker.call(n * 4 + id, note).tell().await.unwrap();
                }
            }
        })
        .await;
        let all = state_of(&worker).await;
        for id in 0..4 {
            assert!(all.iter().filter(|n| *n % 4 == id).map(|n| n / 4).eq(0..500));
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_send_that_races_a_drain_runs_or_is_refused() {
    for worker in mixed(30, 8) {
        let ran = Arc::new(AtomicU32::new(0));
        let accepted = senders(3, |id| {
            let (worker, ran) = (worker.clone(), ran.clone());
            async move {
                for sent in 0.. {
                    if id == 0 && sent == 20 {
                        worker.terminate(Terminate::Drain);
                    }
                    let job = worker.call(ran.clone(), |_, ran| ran.fetch_add(1, Ordering::SeqCst));
                    if let Err(error) = job.tell().await {
                        assert_eq!(error.kind(), ErrorKind::Terminated);
                        return sent;
                    }
                }
                unreachable!()
            }
        });
        let accepted: u32 = accepted.await.iter().sum();
        unstuck(worker.stopped()).await;
        assert_eq!(ran.load(Ordering::SeqCst), accepted);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_job_that_races_a_halt_is_answered_and_dropped_once() {
    for pair in mixed(60, 64).chunks(2) {
        let drops = Drops::default();
        let (first, second) = (&pair[0], &pair[1]);
        let send = |n| {
            if n == 25 {
                pair.iter().for_each(|worker| drop(worker.terminate(Terminate::Now)));
            }
            first.execute_and_resume(
                drops.token(),
                |_, token| token,
                second,
                |_, token| drop(token),
            )
        };
        for result in unstuck(join_all((0..30).map(send))).await {
            assert!(result.is_ok() || kind(result) == ErrorKind::Terminated);
        }
        assert_eq!(drops.count(), 30);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_job_that_races_its_cancellation_runs_exactly_if_its_reply_says_so() {
    for worker in mixed(3, 4096) {
        let mut ran = Vec::new();
        for round in 0..200 {
            let replies: Vec<_> = (0..8).map(|n| worker.execute(round * 8 + n, note)).collect();
            replies.iter().rev().step_by(2).for_each(|reply| reply.cancel());
            for result in unstuck(join_all(replies)).await {
                match result {
                    Ok(n) => ran.push(n),
                    Err(error) => assert_eq!(error.kind(), ErrorKind::Cancelled),
                }
            }
        }
        assert_eq!(state_of(&worker).await, ran);
    }
}

/// Waits, in the way that `n` picks, for workers that come later in the list. No cycle can form.
async fn call_downward(_: &mut Vec<u32>, (later, n): (Vec<Log>, u32)) -> Result<(), Error> {
    let (next, last) = (&later[n as usize % later.len()], &later[later.len() - 1]);
    match n % 5 {
        0 => next.call(n, note).tell().await,
        1 => next.call(n, note).urgent().await.map(drop),
        2 => next.call(n, note).resume_on(last, note).await.map(drop),
        3 if next != last => next.call(n, note).resume_on(last, note).hold().await.map(drop),
        _ => {
            let (a, b) = (next.call(n, note).into_future(), last.call(n, note).into_future());
            tokio::try_join!(a, b).map(drop)
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn heavy_calling_in_one_direction_is_never_a_deadlock() {
    let workers = mixed(5, 2);
    let results = senders(8, |id| {
        let (caller, later) = workers[id as usize % 4..].split_first().unwrap();
        let (caller, later) = (caller.clone(), later.to_vec());
        async move {
            for n in 0..250 {
                caller.call_async((later.clone(), n + id), call_downward).await??;
            }
            Ok::<_, Error>(())
        }
    });
    assert_eq!(results.await.into_iter().find_map(Result::err).map(|e| e.to_string()), None);
}

/// Each call in the reverse direction is queued behind the answer that frees its target. It
/// therefore begins when the opposite wait has been answered, but may still be registered with the
/// deadlock detector.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn two_workers_that_alternately_wait_for_each_other_are_never_a_deadlock() {
    type Rally = (Log, Log, u32, workhive::Promise<Result<(), Error>>);
    async fn volley(_: &mut Vec<u32>, (me, other, left, done): Rally) {
        if left == 0 {
            return done.set(Ok(()));
        }
        let (answer, (verdict, heard)) = (other.execute(left, note), workhive::promise());
        serve(&other.clone(), (other, me, left - 1, verdict));
        let answer = answer.await.map(drop);
        tokio::spawn(async move { done.set(answer.and(heard.await.unwrap())) });
    }
    fn serve(on: &Log, rally: Rally) {
        on.call_async(rally, volley).try_tell().unwrap();
    }
    for pair in mixed(6, 8).chunks(2) {
        let (done, outcome) = workhive::promise();
        serve(&pair[0], (pair[0].clone(), pair[1].clone(), 1000, done));
        assert_eq!(unstuck(outcome).await.unwrap().map_err(|error| error.to_string()), Ok(()));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_cycle_that_all_its_workers_close_at_once_fails_exactly_one_wait() {
    for size in [2, 3, 5] {
        let ring = mixed(size, 8);
        for _ in 0..100 {
            let barrier = Arc::new(Barrier::new(size));
            let waits = (0..size).map(|n| {
                let input = (barrier.clone(), ring[(n + 1) % size].clone());
                ring[n].execute_async(input, async |_, (barrier, next)| {
                    barrier.wait().await;
                    next.call(1, note).await
                })
            });
            let results = unstuck(join_all(waits)).await;
            let failures = results.into_iter().filter_map(|result| result.unwrap().err());
            assert_eq!(failures.map(|e| e.kind()).collect::<Vec<_>>(), [ErrorKind::Deadlock]);
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_ring_of_tiny_mailboxes_serves_tasks_and_plain_threads_together() {
    let ring = mixed(3, 1);
    let laps = |id: u32| {
        let mut ring = ring.clone();
        ring.rotate_left(id as usize % 3);
        async move {
            for n in 0..100 {
                let call = ring[0].call(n, note).resume_on(&ring[1], note);
                assert_eq!(call.resume_on(&ring[2], note).await.unwrap(), n);
            }
        }
    };
    let on_a_thread = laps(1);
    let thread = spawn_blocking(|| futures::executor::block_on(on_a_thread));
    senders(6, laps).await;
    unstuck(thread).await.unwrap();
    assert_eq!(state_of(&ring[0]).await.len(), 700);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_shutdown_never_refuses_a_job_that_hops_between_workers() {
    fn hop(_: &mut Vec<u32>, (ring, left, done): (Vec<Log>, usize, workhive::Promise<()>)) {
        match left {
            0 => done.set(()),
            _ => drop(ring[left % ring.len()].clone().execute((ring, left - 1, done), hop)),
        }
    }
    for _ in 0..20 {
        let (ring, (done, arrived)) = (mixed(4, 8), workhive::promise());
        ring[0].execute((ring.clone(), 100, done), hop);
        yield_now().await;
        assert!(Hive::current().shutdown(60 * SECOND).await.cut_off().is_empty());
        arrived.await.unwrap();
    }
}

#[test]
fn a_polled_reply_can_be_dropped_just_as_its_value_comes() {
    const BATCH: u32 = 5000;

    let drops = Drops::default();
    for round in 1..=40 {
        let (promises, mut replies): (Vec<_>, Vec<_>) = (0..BATCH).map(|_| promise()).unzip();
        for reply in &mut replies {
            assert!(Pin::new(reply).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        }
        let setting = AtomicU32::new(0);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for (n, promise) in (1..).zip(promises) {
                    setting.store(n, Ordering::Relaxed);
                    // Vary the delay, so that the value is set before, during and after the drop.
                    (0..n % 16).for_each(|_| std::hint::spin_loop());
                    promise.set(drops.token());
                }
            });
            for (n, reply) in (1..).zip(replies) {
                while setting.load(Ordering::Relaxed) < n {
                    std::hint::spin_loop();
                }
                drop(reply);
            }
        });
        assert_eq!(drops.count(), round * BATCH as usize);
    }
}
