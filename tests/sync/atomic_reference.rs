use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use tokio::time::sleep;
use workhive::sync::{AtomicReference, Freeze, Frozen};

use crate::support::{HOUR, RIVALS, ROUNDS, contend, race};

#[test]
fn racing_updates_are_neither_lost_nor_seen_in_part() {
    fn step(pair: &AtomicReference<(usize, usize)>) {
        let seen = pair.get();
        assert_eq!(seen.0, seen.1);
        assert!(pair.update(|(a, b)| (a + 1, b + 1)).0 > seen.0);
    }
    let pair = AtomicReference::default();
    contend(
        |_| step(&pair),
        |_| {
            let pair = pair.clone();
            async move { step(&pair) }
        },
    );
    assert_eq!(pair.get().0, 2 * RIVALS * ROUNDS);
}

#[test]
fn one_of_several_racing_compare_and_sets_wins_and_the_rest_see_its_value() {
    let cell = AtomicReference::new(usize::MAX);
    let seen = cell.get();
    let results = race(|index| cell.compare_and_set(&seen, index));

    let winner = cell.get();
    for (index, result) in results.into_iter().enumerate() {
        assert_eq!(result.err(), (index != *winner).then(|| winner.clone()));
    }
}

#[test]
fn compare_and_set_goes_by_identity() {
    let original = 1.to_immutable();
    let cell = AtomicReference::from(original.clone());

    let found = cell.compare_and_set(&1.to_immutable(), 2).unwrap_err();

    assert!(Frozen::ptr_eq(&found, &original));
    assert_eq!(cell.compare_and_set(&original, 2), Ok(()));
    assert_eq!(format!("{cell:?}"), "AtomicReference(2)");
}

#[test]
fn an_update_runs_again_on_the_value_that_got_in_first() {
    let cell = AtomicReference::new(1);
    let mut seen = Vec::new();
    let stored = cell.update(|&n| {
        seen.push(n);
        if n == 1 {
            cell.set(10);
        }
        n + 1
    });
    assert_eq!((seen, *stored), (vec![1, 10], 11));
}

#[test]
fn a_panicking_update_changes_nothing() {
    let cell = AtomicReference::new(1);
    assert!(catch_unwind(AssertUnwindSafe(|| cell.update(|_| panic!("update")))).is_err());
    assert_eq!(*cell.get(), 1);
}

#[test]
fn a_replaced_value_is_freed_with_its_last_snapshot() {
    let old = Arc::new(1);
    let cell = AtomicReference::new(Arc::clone(&old));
    let snapshot = cell.get();

    cell.set(Arc::new(2));
    assert_eq!(Arc::strong_count(&old), 2);

    drop(snapshot);
    assert_eq!(Arc::strong_count(&old), 1);
}

#[tokio::test(start_paused = true)]
async fn a_snapshot_held_across_an_await_holds_up_no_writer() {
    let config = AtomicReference::new("old");
    let reader = async {
        let snapshot = config.get();
        sleep(2 * HOUR).await;
        (*snapshot, *config.get())
    };
    let writer = async {
        sleep(HOUR).await;
        *config.set("new")
    };
    assert_eq!(tokio::join!(reader, writer), (("old", "new"), "old"));
}
