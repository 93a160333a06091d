//! The mailbox's own source files, run by loom through the interleavings and the memory orderings
//! that threads could meet. A lost wake-up shows as a deadlock.

#![allow(dead_code, unreachable_pub, reason = "the models use part of the files that they include")]

#[path = "../src/mailbox/control.rs"]
mod control;
#[path = "../src/error.rs"]
mod error;
#[path = "../src/mailbox/feeders.rs"]
mod feeders;
#[path = "../src/mailbox/inbox.rs"]
mod inbox;
#[path = "../src/mailbox/loan.rs"]
mod loan;
#[path = "../src/mailbox/queue.rs"]
mod queue;
#[path = "../src/mailbox/room.rs"]
mod room;
#[path = "../src/mailbox/send.rs"]
mod send;

/// Stands in for `src/mailbox/primitives.rs`.
mod primitives {
    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicU16, AtomicU64, AtomicUsize, fence};

    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }
    }
}

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};

use loom::future::block_on;
use loom::thread::{self, JoinHandle};

use self::error::WorkerId;
use self::inbox::{Inbox, Next};
use self::queue::{Lane, Phase, Ticket};
use self::room::Turn;
use self::send::{Pass, Refusal};

type Mailbox = Arc<queue::Mailbox<u8>>;

const OUTSIDER: Pass = Pass { is_worker: || false, has_room: false };

/// Checks `model` with a new mailbox, on every schedule with up to two preemptions, or as many as
/// `LOOM_MAX_PREEMPTIONS` says.
fn check(capacity: usize, model: impl Fn(&Mailbox) + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(2);
    builder.check(move || model(&Arc::new(queue::Mailbox::new(capacity))));
}

fn beside<T: 'static>(
    mailbox: &Mailbox,
    code: impl FnOnce(&Mailbox) -> T + 'static,
) -> JoinHandle<T> {
    let mailbox = mailbox.clone();
    thread::spawn(move || code(&mailbox))
}

fn tell(mailbox: &Mailbox, job: u8) -> Result<Ticket, Refusal> {
    Ok(mailbox.admit(OUTSIDER)?.push(Lane::Ordinary, false, || job))
}

fn tell_in_turn(mailbox: &Mailbox, turn: Turn, job: u8) -> Result<Ticket, Refusal> {
    block_on(poll_fn(|cx| mailbox.poll_turn(turn, cx.waker())));
    let entrance = mailbox.admit(OUTSIDER.with_room_if(true));
    let told = entrance.map(|entrance| entrance.push(Lane::Ordinary, false, || job));
    mailbox.leave_line(turn);
    told
}

/// The worker's loop. It gives the jobs that it ran, once the mailbox is drained or halted.
fn work(mailbox: &Mailbox, inbox: &mut Inbox<u8>) -> Vec<u8> {
    let mut ran = Vec::new();
    block_on(poll_fn(|cx| {
        mailbox.attach(cx.waker());
        loop {
            match inbox.next(mailbox) {
                Next::Job => ran.extend(inbox.release()),
                Next::Withdrawn(_) => _ = inbox.release(),
                Next::Parked => return Poll::Pending,
                Next::Drained | Next::Signalled => return Poll::Ready(()),
            }
            mailbox.end_run();
        }
    }));
    ran
}

/// The next job, if there is one to run.
fn take(mailbox: &Mailbox, inbox: &mut Inbox<u8>) -> Option<u8> {
    let runs = matches!(inbox.next(mailbox), Next::Job);
    inbox.release().filter(|_| runs)
}

fn drain(mailbox: &Mailbox) -> Vec<u8> {
    work(mailbox, &mut Inbox::new(false))
}

/// Makes the worker take its first job, so that it takes the next without the lock.
fn in_mid_batch(mailbox: &Mailbox, may_block: bool) -> Inbox<u8> {
    let mut inbox = Inbox::new(may_block);
    assert_eq!(take(mailbox, &mut inbox), Some(1));
    inbox
}

#[test]
fn a_send_wakes_a_worker_that_is_going_to_sleep() {
    check(2, |mailbox| {
        let sender = beside(mailbox, |mailbox| tell(mailbox, 1));
        let mut inbox = Inbox::new(false);
        let job = block_on(poll_fn(|cx| {
            mailbox.attach(cx.waker());
            take(mailbox, &mut inbox).map_or(Poll::Pending, Poll::Ready)
        }));
        assert_eq!(job, 1);
        sender.join().unwrap().unwrap();
    });
}

#[test]
fn a_send_that_races_a_close_runs_exactly_if_it_was_accepted() {
    check(2, |mailbox| {
        let sender = beside(mailbox, |mailbox| tell(mailbox, 1));
        let closer = beside(mailbox, |mailbox| mailbox.close(Phase::Draining));
        let ran = drain(mailbox);
        match sender.join().unwrap() {
            Ok(_) => assert_eq!(ran, [1]),
            Err(refusal) => assert_eq!((refusal, ran.len()), (Refusal::Closed, 0)),
        }
        closer.join().unwrap();
    });
}

#[test]
fn a_halt_leaves_each_job_either_run_or_thrown_out_once() {
    check(3, |mailbox| {
        assert!(tell(mailbox, 1).and(tell(mailbox, 2)).is_ok());
        let halter = beside(mailbox, |mailbox| {
            tell(mailbox, 3).unwrap();
            mailbox.halt();
            let mut evicted = Vec::new();
            mailbox.evict(|job, _| evicted.push(job));
            evicted
        });
        let mut inbox = Inbox::new(true);
        let mut seen = work(mailbox, &mut inbox);
        inbox.evict(mailbox, |job, _| seen.push(job));
        seen.extend(halter.join().unwrap());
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
fn a_waiter_dropped_as_it_is_woken_passes_its_place_on() {
    check(1, |mailbox| {
        tell(mailbox, 1).unwrap();
        let [first, second] = [(); 2].map(|()| mailbox.join_line(Lane::Ordinary, false));
        let leaver = beside(mailbox, move |mailbox| mailbox.leave_line(first));
        let worker = beside(mailbox, |mailbox| drop(in_mid_batch(mailbox, false)));
        tell_in_turn(mailbox, second, 2).unwrap();
        leaver.join().and(worker.join()).unwrap();
        assert_eq!(tell(mailbox, 3), Err(Refusal::Full));
    });
}

#[test]
fn a_waiter_that_races_a_close_is_let_in_or_turned_away() {
    check(1, |mailbox| {
        tell(mailbox, 1).unwrap();
        let worker = beside(mailbox, drain);
        let closer = beside(mailbox, |mailbox| mailbox.close(Phase::Draining));
        let told = tell_in_turn(mailbox, mailbox.join_line(Lane::Ordinary, false), 2);
        assert_eq!(worker.join().unwrap(), if told.is_ok() { &[1, 2][..] } else { &[1] });
        closer.join().unwrap();
    });
}

/// A sender joins the line of a full mailbox as the worker takes a job without the lock.
fn line_forms_as_a_job_is_taken(mailbox: &Mailbox, may_block: bool) -> Turn {
    assert!(tell(mailbox, 1).and(tell(mailbox, 2)).is_ok());
    let mut inbox = in_mid_batch(mailbox, may_block);
    tell(mailbox, 3).unwrap();
    let sender = beside(mailbox, |mailbox| mailbox.join_line(Lane::Ordinary, true));
    assert_eq!(take(mailbox, &mut inbox), Some(2));
    sender.join().unwrap()
}

#[test]
fn a_line_that_forms_as_a_blocking_job_is_taken_is_served_before_that_job() {
    check(2, |mailbox| {
        let turn = line_forms_as_a_job_is_taken(mailbox, true);
        assert!(mailbox.poll_turn(turn, Waker::noop()).is_ready());
    });
}

#[test]
fn a_line_that_forms_as_an_async_job_is_taken_is_served_when_that_job_waits() {
    check(2, |mailbox| {
        let turn = line_forms_as_a_job_is_taken(mailbox, false);
        assert_eq!(mailbox.interruption(), None);
        assert!(mailbox.poll_turn(turn, Waker::noop()).is_ready());
    });
}

/// Otherwise a job that calls the sender would be told of a deadlock.
#[test]
fn a_sender_whose_place_is_free_does_not_count_as_waiting() {
    check(2, |mailbox| {
        let turn = line_forms_as_a_job_is_taken(mailbox, false);
        assert!(!mailbox.is_in_line(turn));
    });
}

#[test]
fn a_job_that_races_its_withdrawal_runs_exactly_if_that_was_too_late() {
    for lane in [Lane::Ordinary, Lane::Urgent] {
        check(2, move |mailbox| {
            let [_, ticket] =
                [1, 2].map(|job| mailbox.admit(OUTSIDER).unwrap().push(lane, true, || job));
            let mut inbox = in_mid_batch(mailbox, false);
            let sender = beside(mailbox, move |mailbox| mailbox.withdraw(ticket, None));
            let runs = take(mailbox, &mut inbox) == Some(2);
            assert_ne!(runs, sender.join().unwrap());
        });
    }
}

#[test]
fn a_cancellation_that_is_too_late_to_withdraw_interrupts() {
    check(2, |mailbox| {
        tell(mailbox, 1).unwrap();
        let ticket = mailbox.admit(OUTSIDER).unwrap().push(Lane::Ordinary, true, || 2);
        let mut inbox = in_mid_batch(mailbox, false);
        let sender = beside(mailbox, move |mailbox| {
            mailbox.withdraw(ticket, None);
            mailbox.interrupt(ticket);
        });
        let withdrawn = matches!(inbox.next(mailbox), Next::Withdrawn(None));
        sender.join().unwrap();
        assert!(withdrawn || mailbox.interruption().is_some());
    });
}

#[test]
fn a_job_is_unfinished_all_the_way_from_the_queue_to_the_worker() {
    check(2, |mailbox| {
        let ticket = tell(mailbox, 1).and(tell(mailbox, 2)).unwrap();
        let mut inbox = in_mid_batch(mailbox, false);
        let watcher = beside(mailbox, move |mailbox| mailbox.is_unfinished(ticket));
        assert_eq!(take(mailbox, &mut inbox), Some(2));
        assert!(watcher.join().unwrap());
    });
}

#[test]
fn a_drain_waits_for_a_place_reserved_in_time_until_it_is_used_or_given_up() {
    for delivers in [true, false] {
        check(1, move |mailbox| {
            let feeder = beside(mailbox, move |mailbox| {
                let id = WorkerId::next();
                mailbox.reserve(OUTSIDER, id).ok()?;
                if delivers {
                    mailbox.admit_reserved(id).unwrap().push(Lane::Ordinary, false, || 1);
                } else {
                    mailbox.release(id);
                }
                delivers.then_some(1)
            });
            let closer = beside(mailbox, |mailbox| mailbox.close(Phase::Draining));
            assert_eq!(drain(mailbox), feeder.join().unwrap().as_slice());
            closer.join().unwrap();
        });
    }
}

#[test]
fn a_lent_state_has_one_user_at_a_time_and_comes_back() {
    check(2, |mailbox| {
        let run_in_place = |mailbox: &Mailbox| match mailbox.borrow() {
            Some(mut desk) => {
                desk.downcast_mut::<Vec<u8>>().unwrap().push(1);
                mailbox.give_back(desk, false);
            }
            None => _ = tell(mailbox, 1).unwrap(),
        };
        let mut inbox = Inbox::new(false);
        assert!(matches!(inbox.next(mailbox), Next::Parked));
        mailbox.offer(Box::new(Vec::<u8>::new()));
        mailbox.add_handle();
        let borrower =
            beside(mailbox, move |mailbox| (run_in_place(mailbox), mailbox.drop_handle()));
        let sender = beside(mailbox, |mailbox| (tell(mailbox, 2).unwrap(), mailbox.drop_handle()));

        let mut ran = block_on(poll_fn(|cx| {
            mailbox.attach(cx.waker());
            let Some(desk) = mailbox.recall() else { return Poll::Pending };
            let mut ran = desk.downcast::<Vec<u8>>().unwrap();
            loop {
                match inbox.next(mailbox) {
                    Next::Job => ran.extend(inbox.release()),
                    Next::Drained => return Poll::Ready(*ran),
                    _ => break mailbox.offer(ran),
                }
            }
            Poll::Pending
        }));
        ran.sort_unstable();
        assert_eq!(ran, [1, 2]);
        borrower.join().unwrap();
        sender.join().unwrap();
    });
}
