//! `workhive::testing`: probes, `settle` and audits.

use std::panic::AssertUnwindSafe;

use futures::{FutureExt, stream};
use tokio::time::{Instant, sleep};
use workhive::testing::{Audit, Probe, settle};
use workhive::{Actor, Hive, Message, Registry, Supervisor, Terminate, Worker};

use crate::common::{HOUR, MINUTE, SECOND, assert_says};
use crate::support::{Act, Journal, Number, Subject, crash, ping};

/// What `test` panics with.
async fn failure_of(test: impl Future) -> String {
    let outcome = AssertUnwindSafe(test).catch_unwind().await;
    *outcome.err().expect("it passed").downcast().unwrap()
}

/// Passes a count back and forth until it is used up.
fn rally(hits: &mut u32, (left, me, other): (u32, Worker<u32>, Worker<u32>)) {
    *hits += 1;
    if left > 1 {
        other.clone().execute((left - 1, other, me), rally);
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_gives_its_messages_in_order() {
    let mut probe = Probe::default();
    (1..=2).for_each(|n| probe.recipient().send(Number(n)).try_tell().unwrap());
    assert_eq!((probe.expect().await, probe.expect().await), (Number(1), Number(2)));
    probe.expect_none().await;
}

#[tokio::test(start_paused = true)]
async fn a_probe_answers_as_it_is_told() {
    struct Next;

    impl Message for Next {
        type Reply = Option<u32>;
    }

    let mut answers = [1, 2].into_iter();
    let recipient = Probe::replying(move |Next| answers.next()).recipient();
    for expected in [Some(1), Some(2), None] {
        assert_eq!(recipient.send(Next).await.unwrap(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn expecting_a_message_that_never_comes_fails_with_its_type() {
    let failure = failure_of(Probe::<Number>::new().expect()).await;
    assert_says(failure, "Number`, but none came within 30s");
}

#[tokio::test(start_paused = true)]
async fn a_message_sent_at_the_very_limit_is_in_time() {
    let mut probe = Probe::new();
    probe.recipient().send(Number(1)).after(HOUR);
    assert_says(failure_of(probe.expect_within(MINUTE)).await, "none came");
    assert_eq!(probe.expect_within(HOUR - MINUTE).await, Number(1));
}

#[tokio::test(start_paused = true)]
async fn expecting_none_fails_on_a_message_that_is_still_on_its_way() {
    let (mut probe, relay) = (Probe::new(), Worker::spawn(()));
    relay.execute_async(probe.recipient(), async |(), probe| {
        sleep(MINUTE).await;
        probe.send(Number(7)).tell().await
    });
    assert_says(failure_of(probe.expect_none()).await, "got Number(7)");
}

#[tokio::test(start_paused = true)]
async fn settling_follows_jobs_between_tasks_and_threads_without_moving_the_clock() {
    let (task, thread) = (Worker::spawn(0), Worker::builder().spawn_thread(|| 0).unwrap());
    let before = Instant::now();
    task.execute((1000, task.clone(), thread.clone()), rally);
    settle().await;
    assert_eq!((task.info().jobs_done(), thread.info().jobs_done()), (500, 500));
    assert_eq!(Instant::now(), before);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn settling_misses_no_job_in_flight_on_many_threads() {
    let (first, second) = (Worker::spawn(0), Worker::spawn(0));
    for round in 1..=200 {
        first.execute((20, first.clone(), second.clone()), rally);
        settle().await;
        assert_eq!(first.info().jobs_done() + second.info().jobs_done(), round * 20);
    }
}

#[tokio::test(start_paused = true)]
async fn settling_takes_in_a_ready_stream_but_no_timer_that_is_not_due() {
    let list = Worker::spawn(Vec::new());
    list.attach(stream::iter(0..1000), Vec::push);
    list.call(0, Vec::push).every(SECOND);
    settle().await;
    assert_eq!(list.info().jobs_done(), 1000);
    tokio::time::advance(SECOND).await;
    settle().await;
    assert_eq!(list.info().jobs_done(), 1001);
}

#[tokio::test(start_paused = true)]
async fn settling_sits_out_an_hour_of_backoff() {
    let supervisor = Supervisor::builder().backoff(HOUR, HOUR).spawn();
    let child = Journal::default().child(&supervisor, "a").await;
    let before = Instant::now();
    crash(&child);
    settle().await;
    assert_eq!((child.info().restarts(), before.elapsed()), (1, HOUR));
}

#[tokio::test(start_paused = true)]
async fn settling_inside_a_job_is_refused() {
    let settled = Worker::spawn(()).execute_async((), async |(), ()| settle().await);
    assert_says(settled.await.unwrap_err(), "would wait for the job that calls it");
}

#[tokio::test(start_paused = true)]
async fn an_audit_passes_what_was_noticed_or_was_there_before() {
    let _earlier = Worker::spawn(());
    let audit = Audit::begin();
    let _probe = Probe::<Number>::new();
    crash(&Worker::spawn(0)).await.unwrap_err();
    let watched = Worker::spawn(0);
    crash(&watched);
    assert_says(watched.stopped().await, "boom");
    // None of these workers is left running: each one's state is the last handle to the next.
    drop(Worker::spawn(Worker::spawn(Worker::spawn(()))));
    audit.finish().await;
}

#[tokio::test(start_paused = true)]
async fn an_audit_fails_on_a_panic_that_nobody_awaited() {
    let audit = Audit::begin();
    crash(&Worker::builder().name("quiet").spawn(0));
    let failure = failure_of(audit.finish()).await;
    assert_says(&failure, "unobserved panic: worker \"quiet\"");
    assert_eq!(failure.lines().count(), 2, "{failure}");
}

#[tokio::test(start_paused = true)]
async fn an_audit_fails_on_a_panic_that_a_supervisor_made_good() {
    let audit = Audit::begin();
    let child = Journal::default().child(&Supervisor::builder().spawn(), "a").await;
    crash(&child);
    ping(&child).await.unwrap();
    drop(child);
    assert_says(failure_of(audit.finish()).await, "unobserved panic");
}

#[tokio::test(start_paused = true)]
async fn cleaning_up_does_not_count_as_noticing_a_panic() {
    let (audit, journal) = (Audit::begin(), Journal::default());
    ["terminated", "child", "replaced", "left"]
        .iter()
        .for_each(|name| journal.script(&format!("{name} stop"), Act::Panic));

    journal.subject("terminated").spawn().terminate(Terminate::Drain).await;

    let supervisor = Supervisor::builder().spawn();
    let _child = journal.child(&supervisor, "child").await;
    supervisor.terminate(Terminate::Drain).await;

    let names = Registry::<Worker<Subject>>::current();
    let spawn = |name| journal.subject(name).spawn();
    names.get_or_spawn("key", || spawn("replaced")).await.terminate(Terminate::Drain);
    names.get_or_spawn("key", || spawn("left")).await;
    Hive::current().shutdown(MINUTE).await;

    assert_eq!(failure_of(audit.finish()).await.matches("unobserved panic").count(), 4);
}

#[tokio::test(start_paused = true)]
async fn an_audit_fails_on_a_panic_behind_a_deferred_reply_that_nobody_read() {
    let audit = Audit::begin();
    let delegate = |(): &mut (), back: Worker| crash(&back);
    Worker::spawn(()).call(Worker::spawn(()), delegate).deferred().try_tell().unwrap();
    assert_says(failure_of(audit.finish()).await, "unobserved panic");
}

#[tokio::test(start_paused = true)]
async fn an_audit_lists_each_kind_of_finding_unless_it_is_allowed() {
    let audits = [
        (Audit::begin().allow_dead_letters().allow_leaks(), "unobserved panic"),
        (Audit::begin().allow_panics().allow_leaks(), "dead letter"),
        (Audit::begin().allow_panics().allow_dead_letters(), "leaked: worker \"kept\""),
    ];
    let lenient = Audit::begin().allow_panics().allow_dead_letters().allow_leaks();
    let (_kept, crashing) = (Worker::builder().name("kept").spawn(()), Worker::spawn(0));
    crash(&crashing);
    crashing.execute((), |_, ()| ());

    for (audit, finding) in audits {
        let failure = failure_of(audit.finish()).await;
        assert_says(&failure, finding);
        assert_eq!(failure.lines().count(), 2, "{failure}");
    }
    lenient.finish().await;
}

#[tokio::test(start_paused = true)]
#[should_panic = "unobserved panic"]
async fn an_audit_that_is_just_dropped_checks_what_has_happened() {
    let _audit = Audit::begin();
    crash(&Worker::spawn(()));
    settle().await;
}

#[tokio::test(start_paused = true)]
#[should_panic = "the test's own failure"]
async fn an_audit_does_not_mask_the_tests_own_failure() {
    let _audit = Audit::begin();
    crash(&Worker::spawn(()));
    settle().await;
    panic!("the test's own failure");
}

async fn tell_a_job_that_returns_an_error(audit: Audit) {
    let worker = Worker::builder().name("w").spawn(());
    worker.call((), |(), ()| Err::<(), _>("disk full")).tell().await.unwrap();
    drop(worker);
    audit.finish().await;
}

#[tokio::test(start_paused = true)]
async fn an_audit_allows_an_unread_error_by_default() {
    tell_a_job_that_returns_an_error(Audit::begin()).await;
}

#[tokio::test(start_paused = true)]
#[should_panic(expected = "unread error: worker \"w\"")]
async fn an_audit_can_be_asked_to_fail_on_an_unread_error() {
    tell_a_job_that_returns_an_error(Audit::begin().deny_unread_errors()).await;
}
