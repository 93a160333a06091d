//! `after` and `every`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::{Actor, BoxError, ErrorKind, Hive, OnPanic, OnTask, Supervisor, Terminate, Worker};

use crate::common::{
    Drops, HOUR, MILLISECOND, MINUTE, SECOND, dead_letters, occupy, settle, state_of, unstuck,
};
use crate::support::{crash, live_tasks, ping};

fn stamp(times: &mut Vec<u128>, origin: Instant) {
    times.push(origin.elapsed().as_millis());
}

fn count(count: &mut u32, (): ()) {
    *count += 1;
}

#[tokio::test(start_paused = true)]
async fn after_sends_once_when_its_delay_has_passed() {
    let (times, origin) = (Worker::spawn(Vec::new()), Instant::now());
    times.call(origin, stamp).after(MINUTE);
    times.call(origin, stamp).after(Duration::ZERO);
    sleep(HOUR).await;
    assert_eq!(state_of(&times).await, [0, 60_000]);
}

#[tokio::test(start_paused = true)]
async fn every_does_not_drift_by_the_time_that_its_job_takes() {
    let (times, origin) = (Worker::spawn(Vec::new()), Instant::now());
    let slowly = times.call_async(origin, async |times, origin| {
        stamp(times, origin);
        sleep(300 * MILLISECOND).await;
    });
    slowly.every(SECOND);
    sleep(HOUR + MILLISECOND).await;
    assert_eq!(state_of(&times).await, Vec::from_iter((1..=3600).map(|n| n * 1000)));
}

#[tokio::test(start_paused = true)]
async fn missed_ticks_merge_into_one_and_the_grid_stays() {
    for period in [1000, 2] {
        let (times, origin) = (Worker::spawn(Vec::new()), Instant::now());
        let busy = occupy(&times).await;
        times.call(origin, stamp).every(period * MILLISECOND);
        sleep(period * 9 / 2 * MILLISECOND).await;
        assert_eq!(times.info().queued(), 1);
        busy.open();
        sleep(period * 2 * MILLISECOND).await;
        // First the tick that was queued, then one for the three that were missed, then ticks on
        // the original schedule.
        let expected = [9, 9, 10, 12].map(|halves| u128::from(halves * period / 2));
        assert_eq!(state_of(&times).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_is_cancelled_early_sends_nothing_and_drops_its_input() {
    let (worker, drops) = (Worker::spawn(0), Drops::default());
    worker.call(drops.token(), |runs, _| *runs += 1).after(MINUTE).cancel();
    settle().await;
    assert_eq!(drops.count(), 1);
    sleep(HOUR).await;
    assert_eq!(state_of(&worker).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_timer_cancelled_at_the_instant_it_is_due_begins_no_job_afterwards() {
    // Each further yield lets the tick get one step closer to running.
    for yields in 0..4 {
        let (worker, runs) = (Worker::spawn(()), Arc::new(AtomicU32::new(0)));
        let call = worker.call(runs.clone(), |(), runs| runs.fetch_add(1, Ordering::SeqCst));
        let timer = call.after(SECOND);
        tokio::time::advance(SECOND).await;
        for _ in 0..yields {
            tokio::task::yield_now().await;
        }
        timer.cancel();
        let at_cancel = runs.load(Ordering::SeqCst);
        sleep(MINUTE).await;
        assert_eq!(runs.load(Ordering::SeqCst), at_cancel);
    }
}

#[tokio::test(start_paused = true)]
async fn cancelling_withdraws_ticks_that_are_already_in_the_mailbox() {
    let (mut events, runs) = (Hive::current().events(), Worker::spawn(0));
    let busy = occupy(&runs).await;
    let timers = [
        runs.call((), count).after(SECOND),
        runs.call((), count).every(SECOND),
        runs.call_async((), async |runs, ()| *runs += 1).after(SECOND),
    ];
    sleep(2 * SECOND).await;
    assert_eq!(runs.info().queued(), 3);

    timers.iter().for_each(|timer| timer.cancel());
    busy.open();
    assert_eq!((state_of(&runs).await, dead_letters(&mut events)), (0, vec![]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_tick_follows_the_job_that_cancelled_its_timer() {
    let race = async || {
        let runs = Worker::spawn(0);
        let timer = runs.call((), count).every(Duration::from_micros(100));
        while state_of(&runs).await == 0 {
            tokio::task::yield_now().await;
        }
        let cancel = runs.call(timer, |runs, timer| {
            timer.cancel();
            *runs
        });
        let at_cancel = cancel.await.unwrap();
        sleep(3 * MILLISECOND).await;
        assert_eq!(state_of(&runs).await, at_cancel);
    };
    for race in Vec::from_iter((0..100).map(|_| tokio::spawn(race()))) {
        unstuck(race).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn an_actor_with_an_interval_has_one_interval_after_restarts() {
    struct Ticker(u32);

    impl Actor for Ticker {
        type Handle = Worker<Self>;
        type Host = OnTask;

        async fn on_start(&mut self) -> Result<(), BoxError> {
            self.myself().call((), |ticker, ()| ticker.0 += 1).every(SECOND);
            self.myself().call((), |ticker, ()| ticker.0 += 100).after(5 * SECOND);
            Ok(())
        }
    }

    let ticker = Supervisor::builder().spawn().supervise(|| Ticker(0));
    crash(&ticker);
    // A tick of the second state is in the mailbox when that state ends.
    let busy = occupy(&ticker).await;
    crash(&ticker);
    sleep(2 * SECOND).await;
    busy.open();
    sleep(10 * SECOND + MILLISECOND).await;
    assert_eq!(ticker.call((), |ticker, ()| ticker.0).await.unwrap(), 110);
}

#[tokio::test(start_paused = true)]
async fn an_interval_set_from_outside_outlives_restarts() {
    let runs = Worker::builder().on_panic(OnPanic::Restart).spawn_with(|| 0);
    runs.call((), count).every(SECOND);
    crash(&runs);
    sleep(3 * SECOND + MILLISECOND).await;
    assert_eq!(state_of(&runs).await, 3);
}

#[tokio::test(start_paused = true)]
async fn a_jobs_interval_on_another_worker_ends_with_it_but_its_single_call_does_not() {
    let (setter, list) = (Worker::spawn(()), Worker::spawn(Vec::new()));
    setter.execute(list.clone(), |(), list| {
        list.call("every", Vec::push).every(SECOND);
        list.call("after", Vec::push).after(MINUTE);
    });
    sleep(SECOND + MILLISECOND).await;
    drop(setter);
    sleep(HOUR).await;
    assert_eq!(state_of(&list).await, ["every", "after"]);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_only_timers_refer_to_stops_and_they_end() {
    let mut events = Hive::current().events();
    let before = live_tasks();
    let runs = Worker::spawn(0);
    let _timers = [runs.call((), count).every(SECOND), runs.call((), count).after(HOUR)];
    let stopped = runs.stopped();
    drop(runs);
    unstuck(stopped).await;
    settle().await;
    assert_eq!((live_tasks(), dead_letters(&mut events)), (before, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_tick_waits_for_room() {
    let list = Worker::builder().capacity(1).spawn(Vec::new());
    let busy = occupy(&list).await;
    list.execute("queued", Vec::push);
    list.call("tick", Vec::push).after(SECOND);
    sleep(MINUTE).await;
    busy.open();
    settle().await;
    assert_eq!(state_of(&list).await, ["queued", "tick"]);
}

#[tokio::test(start_paused = true)]
async fn a_tick_keeps_the_calls_urgency_and_timeout() {
    let (mut events, list) = (Hive::current().events(), Worker::spawn(Vec::new()));
    let busy = occupy(&list).await;
    list.execute("queued", Vec::push);
    list.call("urgent", Vec::push).urgent().after(SECOND);
    list.call("late", Vec::push).timeout(SECOND).after(SECOND);
    sleep(MINUTE).await;
    busy.open();
    assert_eq!(state_of(&list).await, ["urgent", "queued"]);
    assert_eq!(dead_letters(&mut events), [ErrorKind::Timeout]);
}

#[tokio::test(start_paused = true)]
async fn a_tick_that_panics_is_a_dead_letter_and_the_interval_goes_on() {
    let (mut events, worker) = (Hive::current().events(), Worker::spawn(()));
    worker.call((), |(), ()| panic!("boom")).every(SECOND);
    sleep(2 * SECOND + MILLISECOND).await;
    assert_eq!(dead_letters(&mut events), [ErrorKind::Panicked; 2]);
}

#[tokio::test(start_paused = true)]
async fn an_interval_that_is_resumed_elsewhere_ends_with_either_worker() {
    let (runs, list) = (Worker::spawn(0), Worker::spawn(Vec::new()));
    runs.call((), count).resume_on(&list, Vec::push).every(SECOND);
    sleep(2 * SECOND + MILLISECOND).await;
    assert_eq!(state_of(&list).await.len(), 2);
    list.terminate(Terminate::Drain).await;
    sleep(MINUTE).await;
    assert_eq!(state_of(&runs).await, 2);
}

#[tokio::test(start_paused = true)]
async fn the_longest_delay_never_comes() {
    let runs = Worker::spawn(0);
    runs.call((), count).after(Duration::MAX);
    runs.call((), count).every(Duration::MAX);
    sleep(HOUR).await;
    assert_eq!(state_of(&runs).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_plain_thread_can_set_a_timer() {
    let (times, origin) = (Worker::spawn(Vec::new()), Instant::now());
    ping(&times).await.unwrap();
    std::thread::scope(|scope| drop(scope.spawn(|| times.call(origin, stamp).after(MINUTE))));
    sleep(HOUR).await;
    assert_eq!(state_of(&times).await, [60_000]);
}

#[tokio::test]
#[should_panic = "longer than zero"]
async fn a_period_of_zero_is_refused() {
    Worker::spawn(0).call((), count).every(Duration::ZERO);
}
