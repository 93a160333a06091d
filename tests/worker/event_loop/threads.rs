//! Workers on a thread of their own.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::mpsc;
use std::thread;

use workhive::{ErrorKind, Exit, Terminate, Worker};

use crate::support::*;

#[tokio::test]
async fn a_state_that_is_not_send_is_built_used_and_dropped_on_one_thread() {
    struct Local(Rc<mpsc::Sender<thread::ThreadId>>);
    impl Local {
        fn report(&mut self, (): ()) {
            self.0.send(thread::current().id()).unwrap();
        }
    }
    impl Drop for Local {
        fn drop(&mut self) {
            self.report(());
        }
    }
    let (sender, reports) = mpsc::channel();
    let worker = Worker::builder().spawn_thread(|| {
        let mut state = Local(Rc::new(sender));
        state.report(());
        state
    });
    let worker = worker.unwrap();
    worker.execute((), Local::report);
    worker.terminate(Terminate::Drain).await;
    let threads: Vec<_> = reports.try_iter().collect();
    assert_eq!(threads, [threads[0]; 3]);
    assert_ne!(threads[0], thread::current().id());
}

#[tokio::test]
async fn the_thread_has_the_worker_s_name_even_an_awkward_one() {
    for (name, expected) in [("disk", "disk"), ("a\0b 🐝", "a b 🐝")] {
        let worker = Worker::builder().name(name).spawn_thread(|| ()).unwrap();
        let thread = worker.call((), |(), ()| thread::current()).await.unwrap();
        assert_eq!(thread.name(), Some(expected));
    }
}

#[test]
fn it_needs_no_runtime_and_still_has_timers() {
    let worker = Worker::builder().spawn_thread(|| Cell::new(1)).unwrap();
    let slept = worker.call_async(2, async |cell, n| {
        tokio::time::sleep(SECOND / 1000).await;
        cell.get() + n
    });
    assert_eq!(slept.wait().unwrap(), 3);
}

#[tokio::test]
async fn a_job_that_waits_for_another_worker_misses_no_later_job() {
    let (thread, task) = (on_thread(), log());
    let gate = occupy(&task).await;
    let (sent, latch) = crate::common::gate();
    let waiting = thread.execute((task, latch), |_, (task, latch)| {
        let reply = task.execute(1, note);
        latch.pass_blocking();
        reply.wait()
    });
    sent.reached().await.open();
    let later = thread.execute(2, note);
    gate.open();
    assert_eq!(waiting.await.unwrap().unwrap(), 1);
    assert_eq!(unstuck(later).await.unwrap(), 2);
}

#[tokio::test]
async fn stopping_now_fails_queued_jobs_while_a_blocking_one_runs_to_its_end() {
    let worker = on_thread();
    let (gate, running) = block(&worker).await;
    let queued = worker.execute(1, note);
    let mut stopped = worker.terminate(Terminate::Now);
    assert_eq!(kind(unstuck(queued).await), ErrorKind::Terminated);
    assert!(futures::poll!(&mut stopped).is_pending());
    gate.open();
    running.await.unwrap();
    assert!(matches!(stopped.await, Exit::Terminated));
}

#[tokio::test]
async fn a_sender_gets_the_slot_of_a_job_that_blocks() {
    let worker = Worker::builder().capacity(1).spawn_thread(Vec::new).unwrap();
    let ((first, _), (_second, latch)) = (block(&worker).await, gate());
    worker.execute(latch, |_, latch| latch.pass_blocking());
    let (told, ()) = tokio::join!(unstuck(worker.call(1, note).tell()), async { first.open() });
    told.unwrap();
    assert_eq!(worker.info().queued(), 1);
}

/// The worker is woken from this thread, so its task lies in this thread's own queue.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_task_may_wait_inside_block_in_place() {
    let worker = log();
    let task = tokio::spawn(async move {
        for n in 0..300 {
            worker.call(n, note).tell().await.unwrap();
            let reply = worker.execute(n, note);
            assert_eq!(tokio::task::block_in_place(|| reply.wait()).unwrap(), n);
        }
    });
    unstuck(task).await.unwrap();
}
