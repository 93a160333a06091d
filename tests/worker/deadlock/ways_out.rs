//! `Deadlock` is only for a wait that its job is still making, and that has no way out.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures::future::{join_all, poll_fn};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, poll};
use tokio::time::{Instant, sleep, timeout};
use workhive::ErrorKind::{Deadlock, Timeout};
use workhive::{Error, Reply, Worker, dispatch, promise};

use crate::support::*;

type Relayed = Reply<Result<u32, Error>>;

/// Has `from` call `to` after `delay`.
fn relay_after(delay: Duration, from: &Log, to: &Log) -> Relayed {
    from.execute_async((delay, to.clone()), async |_, (delay, to)| {
        sleep(delay).await;
        to.call(1, note).await
    })
}

fn nap(worker: &Log, time: Duration) -> Reply<()> {
    worker.execute_async(time, async |_, time| sleep(time).await)
}

#[tokio::test(start_paused = true)]
async fn a_select_takes_the_answer_of_the_worker_that_can_give_one() {
    for delay in [Duration::ZERO, SECOND] {
        let (a, b, c) = (log(), log(), log());
        let back = relay_after(delay, &b, &a);
        let first = a.execute_async((b, c), async |_, (b, c)| {
            tokio::select! {
                _ = b.call(2, note) => "b",
                _ = nap(&c, 5 * SECOND) => "c",
            }
        });
        assert_eq!((first.await.unwrap(), back.await.unwrap().unwrap()), ("c", 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_select_fails_when_its_last_way_out_closes() {
    let (a, b, c, start) = (log(), log(), log(), Instant::now());
    let backs = [relay_after(SECOND, &b, &a), relay_after(5 * SECOND, &c, &a)];
    a.execute_async((b, c), async |_, (b, c)| {
        tokio::select! {
            _ = b.call(2, note) => (),
            _ = c.call(2, note) => (),
        }
    });
    for back in backs {
        assert_eq!(kind(unstuck(back).await.unwrap()), Deadlock);
        assert_eq!(start.elapsed(), 5 * SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn a_branch_that_keeps_sending_without_waiting_is_a_way_out() {
    for in_place in [false, true] {
        let (a, b, c) = (log(), log(), Worker::builder().in_place().spawn(Vec::new()));
        let (gate, back) = gated_relay(&b, &a).await;
        let first = a.execute_async((b, c, gate, in_place), async |_, (b, c, gate, in_place)| {
            gate.open();
            let sends = async {
                for n in 0..5000 {
                    let call = c.call(n, note);
                    if in_place { call.await.map(drop) } else { call.tell().await }.unwrap();
                }
            };
            tokio::select! {
                biased;
                _ = b.call(2, note) => "b",
                () = sends => "c",
            }
        });
        assert_eq!((first.await.unwrap(), back.await.unwrap().unwrap()), ("c", 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_cycle_beside_a_branch_that_keeps_sending_fails_when_that_branch_ends() {
    let (a, b) = (log(), log());
    let (gate, back) = gated_relay(&b, &a).await;
    let out = a.execute_async((b, log(), gate), async |_, (b, c, gate)| {
        gate.open();
        let mut calls = FuturesUnordered::from_iter([b.execute(2, note)]);
        let sends = async {
            for n in 0..5000 {
                c.call(n, note).tell().await.unwrap();
            }
        };
        tokio::join!(calls.next(), sends).0.unwrap()
    });
    let results = unstuck(join_all([back, out])).await;
    assert_eq!(results.into_iter().filter(|result| result.as_ref().unwrap().is_err()).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_cycle_with_two_calls_one_way_fails_only_the_single_call_back() {
    for (delay, limit) in
        [(Duration::ZERO, Duration::MAX), (SECOND, Duration::MAX), (SECOND, 5 * SECOND)]
    {
        let (a, b) = (log(), log());
        let back = relay_after(delay, &b, &a);
        let both = a.execute_async((b, limit), async |_, (b, limit)| {
            sleep(SECOND / 2).await;
            tokio::try_join!(b.call(2, note).timeout(limit).start(), b.execute(3, note))
        });
        assert_eq!(kind(unstuck(back).await.unwrap()), Deadlock);
        assert_eq!(both.await.unwrap().unwrap(), (2, 3));
    }
}

#[tokio::test(start_paused = true)]
async fn a_promise_is_a_way_out() {
    let (a, b, (promise, stop)) = (log(), log(), promise());
    let back = relay_after(SECOND, &b, &a);
    a.execute_async((b, stop), async |_, (b, stop)| {
        tokio::select! {
            _ = b.call(2, note) => (),
            _ = stop => (),
        }
    });
    sleep(5 * SECOND).await;
    promise.set(());
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test]
async fn a_background_function_is_a_way_out() {
    let (a, b, (background, latch)) = (log(), log(), gate());
    let (gate, back) = gated_relay(&b, &a).await;
    a.execute_async((b.clone(), latch, gate), async |_, (b, latch, gate)| {
        gate.open();
        tokio::select! {
            _ = b.call(2, note) => (),
            _ = dispatch::on_background(latch, Latch::pass_blocking) => (),
        }
    });
    eventually(async || b.info().waits_for() == [a.id()]).await;
    background.open();
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_was_awaited_for_a_while_and_kept_is_no_wait() {
    let (a, b) = (log(), log());
    let back = relay_after(2 * SECOND, &b, &a);
    let kept = a.execute_async(b, async |_, b| {
        let mut reply = b.execute(2, note);
        timeout(SECOND, &mut reply).await.unwrap_err();
        sleep(5 * SECOND).await;
        (reply,)
    });
    assert_eq!(back.await.unwrap().unwrap(), 1);
    assert_eq!(kept.await.unwrap().0.await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_was_forgotten_or_left_in_a_set_is_no_wait() {
    let (a, b) = (log(), log());
    let back = relay_after(SECOND, &b, &a);
    a.execute_async(b, async |_, b| {
        let (mut reply, mut set) = (b.execute(2, note), FuturesUnordered::new());
        set.push(b.execute(3, note));
        assert!(poll!(&mut reply).is_pending() && poll!(set.next()).is_pending());
        std::mem::forget(reply);
        sleep(5 * SECOND).await;
    });
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_job_that_looks_at_a_reply_now_and_then_is_not_waiting_for_it() {
    let (a, b) = (log(), log());
    let back = relay_after(SECOND / 2, &b, &a);
    let looks = a.execute_async(b, async |_, b| {
        let mut reply = b.execute(2, note);
        for _ in 0..10 {
            assert!(poll!(&mut reply).is_pending() && poll!(&mut reply).is_pending());
            sleep(SECOND).await;
        }
    });
    looks.await.unwrap();
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_sync_job_that_looks_at_a_stored_reply_changes_nothing() {
    let (a, b) = (Worker::spawn(None::<Reply<u32>>), log());
    let gate = occupy(&a).await;
    let back = b.execute_async(a.clone(), async |_, a| a.call((), |_, ()| ()).await);
    // This job is queued on `a` before the call from `b` is, and runs while `b` waits.
    let looks = a.execute(b.execute(2, note), |kept, reply| {
        let reply = kept.insert(reply);
        (0..10).all(|_| reply.now_or_never().is_none())
    });
    settle().await;
    gate.open();
    assert!(looks.await.unwrap());
    back.await.unwrap().unwrap();
    assert_eq!(a.call((), |kept, ()| kept.take().unwrap()).deferred().await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_kept_reply_hides_no_cycle() {
    for delay in [Duration::ZERO, SECOND] {
        let (a, b, busy, start) = (log(), log(), log(), Instant::now());
        let _gate = occupy(&busy).await;
        let out = a.execute_async((b.clone(), busy), async |_, (b, busy)| {
            let mut kept = busy.execute(2, note);
            assert!(poll!(&mut kept).is_pending());
            sleep(Duration::from_millis(1)).await;
            b.call(3, note).await
        });
        let results = unstuck(join_all([relay_after(delay, &b, &a), out])).await;
        let failures = results.into_iter().filter_map(|result| result.unwrap().err());
        assert_eq!(failures.map(|error| error.kind()).collect::<Vec<_>>(), [Deadlock]);
        assert!(start.elapsed() <= SECOND);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_opts_out_fails_no_call() {
    let (a, b) = (log(), log());
    let back = relay_after(SECOND, &b, &a);
    let out = a.execute_async(b, async |_, b| {
        b.call(2, note).no_deadlock_check().timeout(5 * SECOND).await
    });
    assert_eq!(kind(out.await.unwrap()), Timeout);
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn in_a_cycle_the_call_that_would_time_out_is_the_one_that_fails() {
    let (a, b, start) = (log(), log(), Instant::now());
    let back = relay_after(SECOND, &b, &a);
    let out = a.execute_async(b, async |_, b| b.call(2, note).timeout(5 * SECOND).await);
    assert_eq!((kind(out.await.unwrap()), start.elapsed()), (Deadlock, SECOND));
    assert_eq!(back.await.unwrap().unwrap(), 1);
}

#[tokio::test]
async fn a_cycle_through_another_executor_in_a_sync_job_is_found() {
    let thread = on_thread();
    let own = thread.execute(thread.clone(), |_, me| {
        futures::executor::block_on(me.call(1, note).into_future())
    });
    assert_eq!(kind(unstuck(own).await.unwrap()), Deadlock);
}

/// Has `hub` await one call to each of `workers`, and counts how often those calls are polled.
fn fan_out(hub: &Log, workers: Vec<Log>) -> (Reply<usize>, Arc<AtomicUsize>) {
    let polls = Arc::new(AtomicUsize::new(0));
    let answers = hub.execute_async((workers, polls.clone()), async |_, (workers, polls)| {
        let counted = |worker: &Log| {
            let (mut reply, polls) = (worker.execute(1, note), polls.clone());
            poll_fn(move |cx| {
                polls.fetch_add(1, Ordering::Relaxed);
                reply.poll_unpin(cx)
            })
        };
        let calls: Vec<_> = workers.iter().map(counted).collect();
        join_all(calls).await.iter().flatten().count()
    });
    (answers, polls)
}

const MANY: usize = 3000;

#[tokio::test(start_paused = true)]
async fn a_job_with_thousands_of_waits_is_asked_by_thousands_and_each_wait_is_polled_a_few_times() {
    let (hub, slow) = (log(), Vec::from_iter((0..MANY).map(|_| log())));
    for (index, worker) in (0..).zip(&slow) {
        nap(worker, SECOND + index * Duration::from_millis(1));
    }
    let (answers, polls) = fan_out(&hub, slow);
    let delays = (0..MANY as u32).map(|index| index * Duration::from_millis(1));
    let asks: Vec<_> = delays.map(|delay| relay_after(delay, &log(), &hub)).collect();
    assert_eq!(answers.await.unwrap(), MANY);
    assert!(join_all(asks).await.into_iter().all(|asked| asked.unwrap().is_ok()));
    assert!(polls.load(Ordering::Relaxed) < 20 * MANY, "{polls:?}");
}

#[tokio::test(start_paused = true)]
async fn thousands_of_cycles_through_one_job_are_broken_together() {
    let (hub, askers) = (log(), Vec::from_iter((0..MANY).map(|_| log())));
    let asks: Vec<_> = askers.iter().map(|asker| relay_after(SECOND, asker, &hub)).collect();
    let (answers, polls) = fan_out(&hub, askers);
    assert_eq!(unstuck(answers).await.unwrap(), MANY);
    assert!(join_all(asks).await.into_iter().all(|asked| kind(asked.unwrap()) == Deadlock));
    assert!(polls.load(Ordering::Relaxed) < 20 * MANY, "{polls:?}");
}
