use std::thread;

use tokio::task::yield_now;
use tokio::time::Instant;
use tokio_test::{assert_pending, assert_ready};
use workhive::sync::{ReadWriteLock, WriteGuard};

use crate::support::{
    HOUR, RIVALS, ROUNDS, assert_panics, contend, hold_for_an_hour, hold_for_ever, race, waiting,
};

#[test]
fn readers_never_see_half_a_write() {
    let pair = ReadWriteLock::new((0, 0));
    contend(
        |_| {
            pair.with_read(|(a, b)| assert_eq!(a, b)).wait();
            let mut pair = pair.write().wait();
            pair.0 += 1;
            thread::yield_now();
            pair.1 += 1;
        },
        |_| {
            let pair = pair.clone();
            async move {
                pair.with_read(|(a, b)| assert_eq!(a, b)).await;
                let mut pair = pair.write().await;
                pair.0 += 1;
                yield_now().await;
                pair.1 += 1;
            }
        },
    );
    let writes = 2 * RIVALS * ROUNDS;
    assert_eq!(*pair.read().wait(), (writes, writes));
}

#[test]
fn a_writer_shuts_out_everyone_and_a_reader_only_writers() {
    let lock = ReadWriteLock::new(());

    let writer = lock.try_write().unwrap();
    assert!(lock.try_read().is_none() && lock.try_write().is_none());
    drop(writer);

    let _reader = lock.try_read().unwrap();
    assert!(lock.try_read().is_some() && lock.try_write().is_none());
}

#[test]
fn a_waiting_writer_goes_before_later_readers() {
    let lock = ReadWriteLock::new(0);
    let early = lock.try_read().unwrap();
    let mut writer = waiting(lock.with_write(|n| *n = 1));
    let mut late = waiting(lock.read());
    assert!(lock.try_read().is_none());

    drop(early);

    assert_pending!(late.poll());
    assert_ready!(writer.poll());
    assert_eq!(*assert_ready!(late.poll()), 1);
}

#[test]
fn a_waiting_reader_goes_before_later_writers() {
    let lock = ReadWriteLock::new(0);
    let early = lock.try_write().unwrap();
    let mut reader = waiting(lock.read());
    let mut late = waiting(lock.with_write(|n| *n = 1));

    drop(early);

    assert_pending!(late.poll());
    assert_eq!(*assert_ready!(reader.poll()), 0);
    assert_ready!(late.poll());
}

#[test]
fn a_writer_gets_through_readers_who_never_let_the_lock_go() {
    let written = ReadWriteLock::new(0);
    race(|index| {
        if index == 0 {
            return (0..20).for_each(|_| *written.write().wait() += 1);
        }
        let mut guard = written.read().wait();
        while *guard < 20 {
            // Takes the next guard before dropping this one, for as long as the lock allows it.
            guard = written.try_read().unwrap_or_else(|| {
                drop(guard);
                written.read().wait()
            });
            thread::yield_now();
        }
    });
    assert_eq!(*written.read().wait(), 20);
}

#[tokio::test(start_paused = true)]
async fn readers_overlap_and_writers_take_turns() {
    let lock = ReadWriteLock::new(());
    let read = || hold_for_an_hour(lock.read());
    let write = || hold_for_an_hour(lock.write());
    let start = Instant::now();

    tokio::join!(read(), read(), read());
    assert_eq!(start.elapsed(), HOUR);

    tokio::join!(write(), write());
    assert_eq!(start.elapsed(), 3 * HOUR);
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_times_out_lets_in_the_readers_behind_it() {
    let lock = ReadWriteLock::new(());
    let _early = lock.read().await;
    let writer = waiting(lock.write().timeout(HOUR));
    let mut late = waiting(lock.read());

    assert!(writer.await.is_err());

    drop(assert_ready!(late.poll()));
}

#[test]
fn cancelling_a_holder_releases_the_lock() {
    let lock = ReadWriteLock::new(());

    let reader = waiting(hold_for_ever(lock.read()));
    assert!(lock.try_write().is_none());
    drop(reader);

    let writer = waiting(hold_for_ever(lock.write()));
    assert!(lock.try_read().is_none());
    drop(writer);

    assert!(lock.try_write().is_some());
}

#[tokio::test]
async fn a_panic_releases_the_lock_without_poisoning_it() {
    let lock = ReadWriteLock::new(7);
    let [a, b, c, d] = [(); 4].map(|()| lock.clone());

    assert_panics(async move { a.with_read(|_| panic!("read")).await }).await;
    assert_panics(async move { b.with_write(|_| panic!("write")).await }).await;
    assert_panics(async move {
        let _guard = c.read().await;
        panic!("read")
    })
    .await;
    assert_panics(async move {
        let _guard = d.write().await;
        panic!("write")
    })
    .await;

    assert_eq!(*lock.try_write().unwrap(), 7);
}

#[test]
fn downgrading_lets_no_writer_in_between() {
    let lock = ReadWriteLock::new(1);
    let writer = lock.try_write().unwrap();
    let mut rival = waiting(lock.with_write(|n| *n = 2));

    let reader = WriteGuard::downgrade(writer);

    assert_pending!(rival.poll());
    assert_eq!(*reader, 1);
    drop(reader);
    assert_ready!(rival.poll());
}
