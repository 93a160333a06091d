//! How long a child waits for its restart.

use std::collections::HashSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::{ChildSpec, ErrorKind, OnThread, Supervisor, SupervisorBuilder, Terminate, Worker};

use super::STRATEGIES;
use crate::common::{HOUR, MINUTE, SECOND, kind, settle};
use crate::support::{Act, Journal, Subject, crash, end_of, ping};

fn patient(first: Duration, longest: Duration) -> SupervisorBuilder {
    Supervisor::builder().max_restarts(usize::MAX, SECOND).backoff(first, longest)
}

/// Crashes the child, and gives how long it then stays down.
async fn downtime<S: 'static>(child: &Worker<S>) -> Duration {
    let crashed_at = Instant::now();
    crash(child);
    ping(child).await.unwrap();
    crashed_at.elapsed()
}

#[tokio::test(start_paused = true)]
async fn the_wait_doubles_up_to_the_longest() {
    for strategy in STRATEGIES {
        let supervisor = patient(10 * MINUTE, HOUR).strategy(strategy).spawn();
        let child = Journal::default().child(&supervisor, "a").await;
        for minutes in [10, 20, 40, 60, 60] {
            assert_eq!(downtime(&child).await, minutes * MINUTE, "{strategy:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_thread_child_backs_off_on_the_paused_clock_too() {
    let supervisor = patient(HOUR, HOUR).spawn();
    let child =
        Journal::default().child_as::<OnThread>(&supervisor, "a", ChildSpec::permanent()).await;
    assert_eq!(downtime(&child).await, HOUR);
}

#[tokio::test(start_paused = true)]
async fn each_child_has_a_backoff_of_its_own() {
    let [a, b] = Journal::default().children(&patient(MINUTE, HOUR).spawn(), ["a", "b"]).await;
    downtime(&a).await;
    downtime(&a).await;
    crash(&a);
    assert_eq!(downtime(&b).await, MINUTE);
}

#[tokio::test(start_paused = true)]
async fn a_child_that_stays_up_starts_from_the_first_wait_again() {
    let child = Journal::default().child(&patient(SECOND, MINUTE).spawn(), "a").await;
    downtime(&child).await;
    sleep(MINUTE - SECOND).await;
    assert_eq!(downtime(&child).await, 2 * SECOND);
    sleep(MINUTE + SECOND).await;
    assert_eq!(downtime(&child).await, SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_start_hook_that_takes_long_to_fail_has_not_stayed_up() {
    let journal = Journal::default();
    (0..3).for_each(|_| journal.script("a start", Act::FailAfter(MINUTE)));
    let child = journal.child(&patient(SECOND, 10 * SECOND).spawn(), "a").await;
    ping(&child).await.unwrap();
    assert_eq!(journal.gaps("a start"), [1, 2, 4].map(|seconds| MINUTE + seconds * SECOND));
}

#[tokio::test(start_paused = true)]
async fn the_wait_stays_at_the_longest_after_any_number_of_failures() {
    let journal = Journal::default();
    (0..200).for_each(|_| journal.script("a start", Act::Fail));
    ping(&journal.child(&patient(SECOND, HOUR).spawn(), "a").await).await.unwrap();
    assert_eq!(journal.gaps("a start")[12..], [HOUR; 188]);
}

#[tokio::test(start_paused = true)]
async fn jitter_shortens_each_wait_by_a_different_part_within_its_fraction() {
    let child = Journal::default().child(&patient(HOUR, HOUR).jitter(0.25).spawn(), "a").await;
    let mut waits = HashSet::new();
    for _ in 0..30 {
        waits.insert(downtime(&child).await);
    }
    assert!(waits.iter().all(|wait| (45 * MINUTE..=HOUR).contains(wait)), "{waits:?}");
    assert!(waits.len() > 20, "{waits:?}");
}

#[tokio::test(start_paused = true)]
async fn a_child_can_be_stopped_during_an_endless_backoff() {
    for strategy in STRATEGIES {
        let supervisor = patient(Duration::MAX, Duration::MAX).jitter(0.5).strategy(strategy);
        let child = Journal::default().child(&supervisor.spawn(), "a").await;
        crash(&child);
        let queued = child.execute((), |_, ()| ());
        sleep(HOUR).await;
        child.terminate(Terminate::Now);
        assert_eq!(end_of(&child).await, "Terminated");
        assert_eq!(kind(queued.await), ErrorKind::Terminated);
    }
}

#[tokio::test(start_paused = true)]
async fn a_child_with_no_jobs_ends_at_once_if_it_is_dropped_during_its_backoff() {
    let child = Journal::default().child(&patient(HOUR, HOUR).spawn(), "a").await;
    crash(&child);
    settle().await;
    let (stopped, before) = (child.stopped(), Instant::now());
    drop(child);
    stopped.await;
    assert_eq!(Instant::now(), before);
}

#[tokio::test(start_paused = true)]
async fn the_mailbox_stays_bounded_and_deadlines_hold_during_a_backoff() {
    let spec = ChildSpec::permanent().settings(Worker::builder().capacity(1));
    let supervisor = patient(HOUR, HOUR).spawn();
    let child: Worker<Subject> = supervisor.supervise_as(spec, Journal::default().factory("a"));
    crash(&child).await.unwrap_err();
    assert_eq!(kind(child.call((), |_, ()| ()).timeout(MINUTE).await), ErrorKind::Timeout);
    assert_eq!(kind(child.call((), |_, ()| ()).try_tell()), ErrorKind::Full);
}

#[test]
#[should_panic = "is longer than the longest"]
fn a_first_wait_over_the_longest_is_refused() {
    let _ = patient(HOUR, MINUTE);
}

#[test]
#[should_panic = "a fraction from 0 to 1"]
fn jitter_that_is_no_fraction_is_refused() {
    let _ = Supervisor::builder().jitter(f64::NAN);
}

#[tokio::test(start_paused = true)]
async fn a_permanent_childs_quit_backs_off_and_counts_toward_the_limit() {
    let supervisor = patient(MINUTE, MINUTE).max_restarts(1, HOUR).spawn();
    let child = Journal::default().child(&supervisor, "a").await;
    let quit = || child.call((), |child, ()| workhive::Actor::quit(child));
    quit().await.unwrap();
    assert_eq!(kind(quit().timeout(SECOND).await), ErrorKind::Timeout);
    quit().await.unwrap();
    assert_eq!(end_of(supervisor.worker()).await, "Failed");
}
