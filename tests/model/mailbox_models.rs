//! Senders, the worker and those who stop it, racing on one mailbox.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};

use loom::future::block_on;
use loom::thread::{self, JoinHandle};

use crate::error::WorkerId;
use crate::mailbox::{
    self, Admission, JobSeq, Next, Phase, Priority, Receiver, TrySendError, WaiterKey,
};

type Mailbox = Arc<mailbox::Mailbox<u8>>;

const OUTSIDER: Admission = Admission { is_worker: || false, bypass_capacity: false };

/// Checks `model` with a new mailbox, on every schedule with up to two preemptions, or as many as
/// `LOOM_MAX_PREEMPTIONS` says.
fn check(capacity: usize, model: impl Fn(&Mailbox) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.check(move || model(&Arc::new(mailbox::Mailbox::new(capacity))));
}

fn beside<T: 'static>(
    mailbox: &Mailbox,
    code: impl FnOnce(&Mailbox) -> T + 'static,
) -> JoinHandle<T> {
    let mailbox = mailbox.clone();
    thread::spawn(move || code(&mailbox))
}

fn tell(mailbox: &Mailbox, job: u8) -> Result<JobSeq, TrySendError> {
    Ok(mailbox.admit(OUTSIDER)?.push(Priority::Normal, false, || job, |_| ()))
}

fn tell_as_waiter(mailbox: &Mailbox, key: WaiterKey, job: u8) -> Result<JobSeq, TrySendError> {
    block_on(poll_fn(|cx| mailbox.poll_waiter(key, cx.waker())));
    let guard = mailbox.admit(Admission { bypass_capacity: true, ..OUTSIDER });
    let told = guard.map(|guard| guard.push(Priority::Normal, false, || job, |_| ()));
    mailbox.remove_waiter(key);
    told
}

/// The worker's loop. It gives the jobs that it ran, once the mailbox is drained or stopped.
fn work(mailbox: &Mailbox, receiver: &mut Receiver<u8>) -> Vec<u8> {
    let mut ran = Vec::new();
    block_on(poll_fn(|cx| {
        mailbox.attach(cx.waker());
        loop {
            match receiver.next(mailbox) {
                Next::Job => ran.extend(receiver.release()),
                Next::Withdrawn(_) => _ = receiver.release(),
                Next::Parked => return Poll::Pending,
                Next::Drained | Next::Signalled => return Poll::Ready(()),
            }
            mailbox.end_run();
        }
    }));
    ran
}

/// The next job, if there is one to run.
fn take(mailbox: &Mailbox, receiver: &mut Receiver<u8>) -> Option<u8> {
    let runs = matches!(receiver.next(mailbox), Next::Job);
    receiver.release().filter(|_| runs)
}

fn drain(mailbox: &Mailbox) -> Vec<u8> {
    work(mailbox, &mut Receiver::new(false))
}

/// Makes the worker take its first job, so that it takes the next without the lock.
fn in_mid_batch(mailbox: &Mailbox, may_block: bool) -> Receiver<u8> {
    let mut receiver = Receiver::new(may_block);
    assert_eq!(take(mailbox, &mut receiver), Some(1));
    receiver
}

#[test]
fn a_send_wakes_a_worker_that_is_going_to_sleep() {
    check(2, |mailbox| {
        let sender = beside(mailbox, |mailbox| tell(mailbox, 1));
        let mut receiver = Receiver::new(false);
        let job = block_on(poll_fn(|cx| {
            mailbox.attach(cx.waker());
            take(mailbox, &mut receiver).map_or(Poll::Pending, Poll::Ready)
        }));
        assert_eq!(job, 1);
        sender.join().unwrap().unwrap();
    });
}

#[test]
fn a_send_that_races_a_close_runs_exactly_if_it_was_accepted() {
    check(2, |mailbox| {
        let sender = beside(mailbox, |mailbox| tell(mailbox, 1));
        let closer = beside(mailbox, |mailbox| mailbox.advance_phase(Phase::Draining));
        let ran = drain(mailbox);
        match sender.join().unwrap() {
            Ok(_) => assert_eq!(ran, [1]),
            Err(refusal) => assert_eq!((refusal, ran.len()), (TrySendError::Closed, 0)),
        }
        closer.join().unwrap();
    });
}

#[test]
fn a_stop_leaves_each_job_either_run_or_evicted_once() {
    check(3, |mailbox| {
        assert!(tell(mailbox, 1).and(tell(mailbox, 2)).is_ok());
        let stopper = beside(mailbox, |mailbox| {
            tell(mailbox, 3).unwrap();
            mailbox.stop_now();
            let mut evicted = Vec::new();
            mailbox.evict(|job, _| evicted.push(job));
            evicted
        });
        let mut receiver = Receiver::new(true);
        let mut seen = work(mailbox, &mut receiver);
        receiver.evict(mailbox, |job, _| seen.push(job));
        seen.extend(stopper.join().unwrap());
        seen.sort_unstable();
        assert_eq!(seen, [1, 2, 3]);
    });
}

#[test]
fn a_handle_dropped_during_a_send_does_not_lose_the_job_or_the_end() {
    check(2, |mailbox| {
        mailbox.add_handle();
        let sender = beside(mailbox, |mailbox| {
            tell(mailbox, 1).unwrap();
            mailbox.drop_handle();
        });
        let dropper = beside(mailbox, |mailbox| mailbox.drop_handle());
        assert_eq!(drain(mailbox), [1]);
        sender.join().and(dropper.join()).unwrap();
    });
}

#[test]
fn a_weak_sender_that_races_the_last_handle_is_served_exactly_if_it_upgraded() {
    check(2, |mailbox| {
        let sender = beside(mailbox, |mailbox| {
            mailbox.upgrade_handle().then(|| {
                tell(mailbox, 1).unwrap();
                mailbox.drop_handle();
                1
            })
        });
        let dropper = beside(mailbox, |mailbox| mailbox.drop_handle());
        assert_eq!(drain(mailbox), sender.join().unwrap().as_slice());
        dropper.join().unwrap();
    });
}

#[test]
fn a_waiter_dropped_as_it_is_woken_passes_its_slot_on() {
    check(1, |mailbox| {
        tell(mailbox, 1).unwrap();
        let [first, second] = [(); 2].map(|()| mailbox.add_waiter(Priority::Normal, false));
        let leaver = beside(mailbox, move |mailbox| mailbox.remove_waiter(first));
        let worker = beside(mailbox, |mailbox| drop(in_mid_batch(mailbox, false)));
        tell_as_waiter(mailbox, second, 2).unwrap();
        leaver.join().and(worker.join()).unwrap();
        assert_eq!(tell(mailbox, 3), Err(TrySendError::Full));
    });
}

#[test]
fn a_waiter_that_races_a_close_is_let_in_or_turned_away() {
    check(1, |mailbox| {
        tell(mailbox, 1).unwrap();
        let worker = beside(mailbox, drain);
        let closer = beside(mailbox, |mailbox| mailbox.advance_phase(Phase::Draining));
        let told = tell_as_waiter(mailbox, mailbox.add_waiter(Priority::Normal, false), 2);
        assert_eq!(worker.join().unwrap(), if told.is_ok() { &[1, 2][..] } else { &[1] });
        closer.join().unwrap();
    });
}

/// A sender joins the waitlist of a full mailbox as the worker takes a job without the lock.
fn waiter_comes_as_a_job_is_taken(mailbox: &Mailbox, may_block: bool) -> WaiterKey {
    assert!(tell(mailbox, 1).and(tell(mailbox, 2)).is_ok());
    let mut receiver = in_mid_batch(mailbox, may_block);
    tell(mailbox, 3).unwrap();
    let sender = beside(mailbox, |mailbox| mailbox.add_waiter(Priority::Normal, true));
    assert_eq!(take(mailbox, &mut receiver), Some(2));
    sender.join().unwrap()
}

#[test]
fn a_waiter_that_comes_as_a_blocking_job_is_taken_is_served_before_that_job() {
    check(2, |mailbox| {
        let key = waiter_comes_as_a_job_is_taken(mailbox, true);
        assert!(mailbox.poll_waiter(key, Waker::noop()).is_ready());
    });
}

#[test]
fn a_waiter_that_comes_as_an_async_job_is_taken_is_served_when_that_job_waits() {
    check(2, |mailbox| {
        let key = waiter_comes_as_a_job_is_taken(mailbox, false);
        assert_eq!(mailbox.interruption(true), None);
        assert!(mailbox.poll_waiter(key, Waker::noop()).is_ready());
    });
}

/// If the sender counted as waiting, a job that calls it would get a false `Deadlock`.
#[test]
fn a_sender_whose_slot_is_free_does_not_count_as_waiting() {
    check(2, |mailbox| {
        let key = waiter_comes_as_a_job_is_taken(mailbox, false);
        assert!(!mailbox.is_waiting(key));
    });
}

#[test]
fn a_job_that_races_its_withdrawal_runs_exactly_if_that_was_too_late() {
    for priority in [Priority::Normal, Priority::Urgent] {
        check(2, move |mailbox| {
            let [_, seq] = [1, 2]
                .map(|job| mailbox.admit(OUTSIDER).unwrap().push(priority, true, || job, |_| ()));
            let mut receiver = in_mid_batch(mailbox, false);
            let sender = beside(mailbox, move |mailbox| mailbox.withdraw(seq, None));
            let runs = take(mailbox, &mut receiver) == Some(2);
            assert_ne!(runs, sender.join().unwrap());
        });
    }
}

#[test]
fn a_cancellation_that_is_too_late_to_withdraw_interrupts() {
    check(2, |mailbox| {
        tell(mailbox, 1).unwrap();
        let seq = mailbox.admit(OUTSIDER).unwrap().push(Priority::Normal, true, || 2, |_| ());
        let mut receiver = in_mid_batch(mailbox, false);
        let sender = beside(mailbox, move |mailbox| {
            mailbox.withdraw(seq, None);
            mailbox.cancel_running(seq);
        });
        let withdrawn = matches!(receiver.next(mailbox), Next::Withdrawn(None));
        sender.join().unwrap();
        assert!(withdrawn || mailbox.interruption(false).is_some());
    });
}

#[test]
fn a_job_is_unfinished_all_the_way_from_the_queue_to_the_worker() {
    check(2, |mailbox| {
        let seq = tell(mailbox, 1).and(tell(mailbox, 2)).unwrap();
        let mut receiver = in_mid_batch(mailbox, false);
        let watcher = beside(mailbox, move |mailbox| mailbox.is_unfinished(seq));
        assert_eq!(take(mailbox, &mut receiver), Some(2));
        assert!(watcher.join().unwrap());
    });
}

#[test]
fn a_drain_waits_for_a_slot_reserved_in_time_until_it_is_used_or_given_up() {
    for delivers in [true, false] {
        check(1, move |mailbox| {
            let upstream = beside(mailbox, move |mailbox| {
                let id = WorkerId::next();
                mailbox.reserve(OUTSIDER, id).ok()?;
                if delivers {
                    mailbox.admit_reserved(id).unwrap().push(Priority::Normal, false, || 1, |_| ());
                } else {
                    mailbox.release(id);
                }
                delivers.then_some(1)
            });
            let closer = beside(mailbox, |mailbox| mailbox.advance_phase(Phase::Draining));
            assert_eq!(drain(mailbox), upstream.join().unwrap().as_slice());
            closer.join().unwrap();
        });
    }
}

#[test]
fn a_parked_state_has_one_user_at_a_time_and_comes_back() {
    check(2, |mailbox| {
        let run_in_place = |mailbox: &Mailbox| match mailbox.checkout_state() {
            Some(mut state) => {
                state.downcast_mut::<Vec<u8>>().unwrap().push(1);
                mailbox.return_state(state, false);
            }
            None => _ = tell(mailbox, 1).unwrap(),
        };
        let mut receiver = Receiver::new(false);
        assert!(matches!(receiver.next(mailbox), Next::Parked));
        mailbox.park_state(Box::new(Vec::<u8>::new()));
        mailbox.add_handle();
        let caller = beside(mailbox, move |mailbox| (run_in_place(mailbox), mailbox.drop_handle()));
        let sender = beside(mailbox, |mailbox| (tell(mailbox, 2).unwrap(), mailbox.drop_handle()));

        let mut ran = block_on(poll_fn(|cx| {
            mailbox.attach(cx.waker());
            let Some(state) = mailbox.reclaim_state() else { return Poll::Pending };
            let mut ran = state.downcast::<Vec<u8>>().unwrap();
            loop {
                match receiver.next(mailbox) {
                    Next::Job => ran.extend(receiver.release()),
                    Next::Drained => return Poll::Ready(*ran),
                    _ => break mailbox.park_state(ran),
                }
            }
            Poll::Pending
        }));
        ran.sort_unstable();
        assert_eq!(ran, [1, 2]);
        caller.join().unwrap();
        sender.join().unwrap();
    });
}
