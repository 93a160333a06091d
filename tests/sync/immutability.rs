use std::panic::catch_unwind;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::time::sleep;
use workhive::sync::{Freeze, Frozen, Immutability};

use crate::support::{HOUR, RIVALS, ROUNDS, contend, on_entered_thread, race};

#[test]
fn a_field_starts_with_a_value_or_empty() {
    let frozen = 1.to_immutable();
    let from_frozen = Immutability::from(frozen.clone());
    assert!(Frozen::ptr_eq(&from_frozen.get().unwrap(), &frozen));
    assert_eq!(format!("{:?}", Immutability::new(1)), "Immutability(Some(1))");
    assert_eq!(Immutability::<u8>::default().get(), None);
}

#[test]
fn racing_updates_of_an_empty_static_are_not_lost() {
    static TOTAL: Immutability<usize> = Immutability::empty();
    fn add() {
        TOTAL.update(|total| total.map_or(1, |n| n + 1));
    }
    contend(|_| add(), |_| async { add() });
    assert_eq!(*TOTAL.get().unwrap(), 2 * RIVALS * ROUNDS);
}

#[test]
fn one_of_several_threads_fills_an_empty_cell_and_one_empties_it() {
    let leader = Immutability::<usize>::empty();

    let won = race(|index| leader.compare_and_set(None, index).ok().map(|()| index));
    let taken = race(|_| leader.take().map(|index| *index));

    let winners: Vec<_> = won.into_iter().flatten().collect();
    assert_eq!(winners.len(), 1);
    assert_eq!(taken.into_iter().flatten().collect::<Vec<_>>(), winners);
}

#[test]
fn compare_and_set_goes_by_identity_and_tells_of_an_emptied_cell() {
    let cell = Immutability::new(1);
    let seen = cell.get();
    assert_eq!(cell.compare_and_set(Some(&1.to_immutable()), 2), Err(seen.clone()));
    assert_eq!(cell.compare_and_set(seen.as_ref(), 2), Ok(()));

    let taken = cell.take();
    assert_eq!(cell.compare_and_set(taken.as_ref(), 3), Err(None));
}

#[test]
fn a_lazy_value_is_made_once_however_many_threads_ask() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    static CELL: Immutability<usize> = Immutability::lazy(|| RUNS.fetch_add(1, Relaxed));

    assert_eq!(RUNS.load(Relaxed), 0);
    assert_eq!(race(|_| *CELL.get().unwrap()), [0; RIVALS]);
    assert_eq!(RUNS.load(Relaxed), 1);
}

#[test]
fn a_lazy_value_does_not_come_back_once_replaced_or_taken() {
    let (replaced, taken) = (Immutability::lazy(|| 1), Immutability::lazy(|| 1));

    assert_eq!(replaced.set(2).as_deref(), Some(&1));
    assert_eq!(taken.take().as_deref(), Some(&1));

    assert_eq!(replaced.get().as_deref(), Some(&2));
    assert_eq!(taken.get(), None);
}

#[test]
fn a_lazy_value_that_panics_is_tried_again() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    static CELL: Immutability<usize> = Immutability::lazy(|| match RUNS.fetch_add(1, Relaxed) {
        0 => panic!("first run"),
        run => run,
    });

    assert!(catch_unwind(|| CELL.get()).is_err());
    assert_eq!(*CELL.get().unwrap(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_sleeping_task_keeps_its_snapshot_while_a_thread_replaces_the_value() {
    static MODE: Immutability<&str> = Immutability::lazy(|| "old");
    let snapshot = MODE.get().unwrap();

    tokio::join!(sleep(HOUR), on_entered_thread(|| MODE.set("new")));

    assert_eq!((*snapshot, *MODE.get().unwrap()), ("old", "new"));
}
