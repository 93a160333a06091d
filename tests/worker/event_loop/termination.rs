//! Draining, stopping at once, and waiting for the end.

use futures::future::join_all;
use workhive::{ErrorKind, Exit, Terminate, Worker, current};

use crate::support::*;

#[tokio::test]
async fn draining_refuses_new_jobs_at_once_and_runs_the_queued_ones() {
    for worker in [log(), on_thread()] {
        let (gate, running) = begin(&worker).await;
        let queued = [worker.execute(1, note), worker.call(2, note).urgent().start()];
        drop(worker.terminate(Terminate::Drain));
        assert!(worker.is_closed());
        assert_eq!(kind(worker.call(3, note).await), ErrorKind::Terminated);
        assert_eq!(kind(worker.call(3, note).tell().await), ErrorKind::Terminated);
        gate.open();
        running.await.unwrap();
        assert!(join_all(queued).await.into_iter().map(Result::unwrap).eq([1, 2]));
        assert!(matches!(worker.stopped().await, Exit::Drained));
    }
}

#[tokio::test]
async fn stopping_now_aborts_the_running_job_and_fails_the_queued_ones() {
    for worker in [log(), on_thread()] {
        let (_gate, running) = begin(&worker).await;
        let queued = [worker.execute(1, note), worker.call(2, note).urgent().start()];
        drop(worker.terminate(Terminate::Now));
        assert_eq!(kind(unstuck(running).await), ErrorKind::Aborted);
        for reply in queued {
            assert_eq!(kind(reply.await), ErrorKind::Terminated);
        }
        assert!(matches!(worker.stopped().await, Exit::Terminated));
    }
}

#[tokio::test]
async fn a_job_that_stops_its_own_worker_ends_and_is_the_last() {
    let worker = log();
    let last = worker.execute((), |_, ()| drop(current().unwrap().terminate(Terminate::Now)));
    let next = worker.execute(1, note);
    last.await.unwrap();
    assert_eq!(kind(next.await), ErrorKind::Terminated);
}

#[tokio::test(start_paused = true)]
async fn now_overrides_drain_and_nothing_overrides_an_end() {
    let (cut, drained) = (log(), log());
    let _gate = occupy(&cut).await;
    let ends = [Terminate::Drain, Terminate::Now, Terminate::Drain].map(|how| cut.terminate(how));
    assert!(unstuck(join_all(ends)).await.iter().all(|exit| matches!(exit, Exit::Terminated)));

    drained.terminate(Terminate::Drain).await;
    assert!(matches!(drained.terminate(Terminate::Now).await, Exit::Drained));
}

#[tokio::test]
async fn the_end_is_not_announced_until_the_state_is_dropped() {
    struct SlowToDrop(Option<Latch>, #[expect(dead_code, reason = "it is only dropped")] Token);
    impl Drop for SlowToDrop {
        fn drop(&mut self) {
            self.0.take().unwrap().pass_blocking();
        }
    }
    let (drops, (gate, latch)) = (Drops::default(), gate());
    let state = SlowToDrop(Some(latch), drops.token());
    let worker = Worker::builder().spawn_thread(|| state).unwrap();
    let mut stopped = worker.terminate(Terminate::Drain);
    let gate = gate.reached().await;
    assert!(futures::poll!(&mut stopped).is_pending());
    gate.open();
    stopped.await;
    assert_eq!(drops.count(), 1);
}

#[tokio::test(start_paused = true)]
async fn any_number_of_waiters_hear_of_the_end_even_late_ones() {
    let drops = Drops::default();
    let worker = Worker::spawn(drops.token());
    let waiter = || {
        let (stopped, drops) = (worker.stopped(), drops.clone());
        tokio::spawn(async move { (stopped.await.to_string(), drops.count()) })
    };
    let mut waiters = vec![waiter(), waiter(), waiter()];
    settle().await;
    worker.terminate(Terminate::Now).await;
    waiters.push(waiter());
    for heard in unstuck(join_all(waiters)).await {
        assert_eq!(heard.unwrap(), ("it was terminated".to_owned(), 1));
    }
}

#[tokio::test]
async fn dropping_the_last_handle_drains() {
    for worker in [log(), on_thread()] {
        let (clone, stopped) = (worker.clone(), worker.stopped());
        drop(worker);
        let gate = occupy(&clone).await;
        let queued = clone.execute(1, note);
        drop(clone);
        gate.open();
        assert!(matches!(unstuck(stopped).await, Exit::Drained));
        assert_eq!(queued.await.unwrap(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn the_end_of_an_owner_drains_the_workers_that_it_held() {
    let child = log();
    let stopped = child.stopped();
    drop(Worker::spawn(child));
    assert!(matches!(unstuck(stopped).await, Exit::Drained));
}
