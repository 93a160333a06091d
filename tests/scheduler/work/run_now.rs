//! Running a function at once, in place of an earlier run of the same id.

use std::future::pending;

use workhive::{ErrorKind, Hive};

use crate::common::{Drops, gate, kind, settle};
use crate::support::*;

#[test]
fn an_earlier_run_of_the_id_is_dropped_before_the_next_begins() {
    paused(async {
        let (scheduler, drops) = (Scheduler::in_memory().await.unwrap(), Drops::default());
        let (gate, latch) = gate();
        let first = scheduler.run_now("id", (drops.token(), latch), async |(_token, latch)| {
            latch.pass().await;
        });
        let _gate = gate.reached().await;

        let second = scheduler.run_now("id", drops.token(), async |_token| pending::<()>().await);
        let third = scheduler.run_now("id", drops, async |drops| drops.count());
        assert_eq!(third.await.unwrap(), 2);
        assert_eq!([kind(first.await), kind(second.await)], [ErrorKind::Cancelled; 2]);
    });
}

#[test]
fn runs_of_other_ids_go_on() {
    paused(async {
        let (scheduler, (gate, latch)) = (Scheduler::in_memory().await.unwrap(), gate());
        let slow = scheduler.run_now("slow", latch, async |latch| latch.pass().await);
        assert_eq!(scheduler.run_now("quick", 1, async |n| n).await.unwrap(), 1);
        gate.open();
        slow.await.unwrap();
    });
}

#[test]
fn a_panic_fails_the_run_and_frees_its_id() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let panics = scheduler.run_now("id", 0, async |n: u32| 1 / n);
        assert_eq!(kind(panics.await), ErrorKind::Panicked);
        assert_eq!(scheduler.run_now("id", 1, async |n| n).await.unwrap(), 1);
    });
}

#[test]
fn a_run_goes_on_without_its_reply_and_leaves_no_worker_behind() {
    paused(async {
        let (scheduler, (gate, latch)) = (Scheduler::in_memory().await.unwrap(), gate());
        let before = Hive::current().workers().len();
        drop(scheduler.run_now("id", latch, async |latch| latch.pass().await));
        gate.reached().await.open();

        let cancelled = scheduler.run_now("other", (), async |()| pending::<()>().await);
        settle().await;
        cancelled.cancel();
        settle().await;
        assert_eq!(Hive::current().workers().len(), before);
    });
}

#[test]
fn a_plain_thread_can_run_and_wait() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let thread = std::thread::spawn(move || scheduler.run_now("id", 2, async |n| n * 2).wait());
        assert_eq!(thread.join().unwrap().unwrap(), 4);
    });
}
