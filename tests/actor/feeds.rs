//! Piping futures, attaching streams and watching other workers.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures::channel::mpsc;
use futures::{StreamExt, stream};
use tokio::time::sleep;
use workhive::{Actor, ErrorKind, Event, Exit, Hive, OnPanic, Terminate, Worker, WorkerId};

use crate::common::{
    Drops, SECOND, Token, dead_letters, occupy, picked, settle, state_of, unstuck,
};
use crate::support::{Journal, Subject, crash, how, live_tasks, ping};

fn restarting_list() -> Worker<Vec<u32>> {
    Worker::builder().on_panic(OnPanic::Restart).spawn_with(Vec::new)
}

async fn later(n: u32) -> u32 {
    sleep(SECOND).await;
    n
}

async fn never(_held: Token) -> u32 {
    pending().await
}

/// The numbers from 0, and how many of them have been taken.
fn counted() -> (impl futures::Stream<Item = u32>, impl Fn() -> u32) {
    let taken = Arc::new(AtomicU32::new(0));
    let source = taken.clone();
    let numbers = stream::repeat_with(move || source.fetch_add(1, Ordering::SeqCst));
    (numbers, move || taken.load(Ordering::SeqCst))
}

fn note_end(ends: &mut Vec<(WorkerId, String)>, (id, exit): (WorkerId, Exit)) {
    ends.push((id, how(&exit)));
}

#[tokio::test(start_paused = true)]
async fn the_worker_serves_other_jobs_until_a_piped_future_ends() {
    let list = Worker::spawn(Vec::new());
    list.pipe(later(1), Vec::push);
    list.pipe_async(async { later(1).await + later(1).await }, async |list, n| list.push(n));
    list.call(0, Vec::push).await.unwrap();
    sleep(3 * SECOND).await;
    assert_eq!(state_of(&list).await, [0, 1, 2]);
}

#[tokio::test(start_paused = true)]
async fn a_piped_output_waits_for_room() {
    let list = Worker::builder().capacity(1).spawn(Vec::new());
    let busy = occupy(&list).await;
    list.execute(0, Vec::push);
    list.pipe(async { 1 }, Vec::push);
    settle().await;
    busy.open();
    settle().await;
    assert_eq!(state_of(&list).await, [0, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_piped_output_that_is_refused_is_a_dead_letter() {
    let (mut events, list) = (Hive::current().events(), Worker::spawn(Vec::new()));
    let _busy = occupy(&list).await;
    list.terminate(Terminate::Drain);
    list.pipe(async { 1 }, Vec::push);
    settle().await;
    assert_eq!(dead_letters(&mut events), [ErrorKind::Terminated]);
}

#[tokio::test(start_paused = true)]
async fn cancelling_a_pipe_drops_its_future() {
    let (list, drops) = (Worker::spawn(Vec::new()), Drops::default());
    let feed = list.pipe(never(drops.token()), Vec::push);
    settle().await;
    assert_eq!(drops.count(), 0);
    feed.cancel();
    settle().await;
    assert_eq!(drops.count(), 1);
}

#[tokio::test(start_paused = true)]
async fn feeds_keep_no_worker_alive_and_leave_no_task_behind() {
    let (other, drops) = (Worker::spawn(()), Drops::default());
    let before = live_tasks();
    let list = Worker::spawn(Vec::new());
    list.pipe(never(drops.token()), Vec::push);
    list.attach(stream::once(never(drops.token())), Vec::push);
    list.watch(&other, |_, _| ());
    settle().await;

    let stopped = list.stopped();
    drop(list);
    unstuck(stopped).await;
    settle().await;
    assert_eq!((drops.count(), live_tasks()), (2, before));
}

#[tokio::test(start_paused = true)]
async fn a_restart_ends_the_feeds_that_the_old_state_began_and_no_others() {
    let journal = Journal::default();
    let settings = Worker::builder().on_panic(OnPanic::Restart);
    let actor: Worker<Subject> = settings.spawn_actor_with(journal.factory("a"));
    actor.execute((), |actor, ()| actor.myself().pipe(later(1), Subject::see));
    actor.pipe(later(2), Subject::see);
    crash(&actor);
    sleep(2 * SECOND).await;
    assert_eq!(actor.call(3, Subject::see).await.unwrap(), [2, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_feed_is_reported_and_spares_the_worker() {
    let mut events = Hive::current().events();
    let list = Worker::spawn(Vec::<u32>::new());
    list.pipe(async { panic!("bad future") }, Vec::push);
    list.attach(stream::repeat_with(|| panic!("bad stream")), Vec::push);
    settle().await;
    let panics = picked(&mut events, |event| match event {
        Event::Panicked { error, .. } => Some(error.panic_message()?.to_owned()),
        _ => None,
    });
    assert_eq!(panics, ["bad future", "bad stream"]);
    ping(&list).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_streams_items_arrive_in_order_whatever_the_capacity() {
    for capacity in [1, 1000] {
        let list = Worker::builder().capacity(capacity).spawn(Vec::new());
        list.attach_async(stream::iter(0..500), async |list, n| list.push(n));
        settle().await;
        assert_eq!(state_of(&list).await, Vec::from_iter(0..500));
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_worker_holds_a_stream_back_and_keeps_room_for_others() {
    let (list, (numbers, taken)) = (Worker::spawn(Vec::new()), counted());
    let busy = occupy(&list).await;
    let feed = list.attach(numbers, Vec::push);
    settle().await;
    assert_eq!(taken(), 32);
    list.call(99, Vec::push).try_tell().unwrap();

    feed.cancel();
    busy.open();
    assert_eq!(state_of(&list).await, Vec::from_iter((0..32).chain([99])));
    assert_eq!(taken(), 32);
}

#[tokio::test]
async fn an_endless_stream_starves_nobody_and_does_not_prevent_a_drain() {
    let (sum, (numbers, _)) = (Worker::spawn(0_u64), counted());
    sum.attach(numbers, |sum, n| *sum += u64::from(n));
    while state_of(&sum).await < 1_000_000 {}
    assert_eq!(how(&unstuck(sum.terminate(Terminate::Drain)).await), "Drained");
}

#[tokio::test(start_paused = true)]
async fn a_stream_goes_on_after_an_item_has_caused_a_restart() {
    let list = restarting_list();
    list.attach(stream::iter(0..100), |list, n| if n < 97 { panic!("boom") } else { list.push(n) });
    settle().await;
    assert_eq!(state_of(&list).await, [97, 98, 99]);
}

#[tokio::test(start_paused = true)]
async fn no_item_is_taken_from_a_stream_for_a_worker_that_would_refuse_it() {
    for whole_hive in [false, true] {
        let (mut events, list) = (Hive::current().events(), Worker::spawn(Vec::new()));
        let (sender, receiver) = mpsc::unbounded();
        let (numbers, taken) = counted();
        list.attach(receiver.zip(numbers).map(|((), n)| n), Vec::push);
        settle().await;
        let taken_before = taken();

        let _busy = occupy(&list).await;
        if whole_hive {
            Hive::current().shutdown(SECOND);
        } else {
            list.terminate(Terminate::Drain);
        }
        sender.unbounded_send(()).unwrap();
        settle().await;
        assert_eq!((taken(), dead_letters(&mut events)), (taken_before, vec![]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_watcher_gets_the_id_and_cause_of_each_end() {
    let ends = Worker::spawn(Vec::new());
    let (crashing, dropped) = (Worker::spawn(0), Worker::spawn(0));
    let ids = [crashing.id(), dropped.id()];
    ends.watch(&crashing, note_end);
    ends.watch_async(&dropped, async |ends, end| note_end(ends, end));
    crash(&crashing);
    settle().await;
    drop(dropped);
    settle().await;
    assert_eq!(state_of(&ends).await, [(ids[0], "Panicked".into()), (ids[1], "Drained".into())]);
}

#[tokio::test(start_paused = true)]
async fn watching_a_worker_that_has_ended_tells_at_once() {
    let (ends, gone) = (Worker::spawn(Vec::new()), Worker::spawn(()));
    gone.terminate(Terminate::Now).await;
    ends.watch(&gone, note_end);
    settle().await;
    assert_eq!(state_of(&ends).await, [(gone.id(), "Terminated".into())]);
}

#[tokio::test(start_paused = true)]
async fn a_watcher_hears_nothing_of_a_restart_or_after_cancelling() {
    let (ends, watched) = (Worker::spawn(Vec::new()), restarting_list());
    let watch = ends.watch(&watched, note_end);
    crash(&watched);
    settle().await;
    watch.cancel();
    watched.terminate(Terminate::Now);
    settle().await;
    assert_eq!(state_of(&ends).await, []);
}

#[tokio::test(start_paused = true)]
async fn an_end_that_a_stopping_watcher_misses_is_no_dead_letter() {
    let mut events = Hive::current().events();
    let (ends, watched) = (Worker::spawn(Vec::new()), Worker::spawn(()));
    ends.watch(&watched, note_end);
    let _busy = occupy(&ends).await;
    ends.terminate(Terminate::Drain);
    watched.terminate(Terminate::Drain);
    settle().await;
    assert_eq!(dead_letters(&mut events), []);
}
