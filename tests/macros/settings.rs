//! The options of `#[actor(..)]` other than hooks.

use std::rc::Rc;
use std::thread::{self, ThreadId};
use std::time::Duration;

use futures::StreamExt;
use workhive::{Actor, ErrorKind, Event, Hive, OnPanic, Worker};

#[derive(Actor)]
#[actor(name = "small")]
#[cfg_attr(test, actor(capacity = Self::ROOM * N,))]
#[cfg_attr(not(test), actor(capacity = 0))]
struct Small<const N: usize>;

impl<const N: usize> Small<N> {
    const ROOM: usize = 2;
}

#[tokio::test]
async fn the_name_is_the_option_or_else_the_type() {
    #[derive(Actor)]
    struct Plain;

    assert_eq!(Small::<1>.spawn().name(), "small");
    assert_eq!(Plain.spawn().name(), "Plain");
    assert_eq!(Worker::builder().name("other").spawn_actor(Small::<1>).name(), "other");
}

#[tokio::test]
async fn the_capacity_may_use_self_and_the_parameters() {
    let small = Small::<3>.spawn();
    let accepted = (0..10).filter(|_| small.call((), |_, ()| ()).try_tell().is_ok());
    assert_eq!(accepted.count(), 6);
}

#[tokio::test(start_paused = true)]
async fn a_slow_job_raises_the_warning() {
    #[derive(Actor)]
    #[actor(warn_after = Duration::from_secs(1))]
    struct Slow;

    let mut events = Hive::current().events();
    let slow = Slow.spawn();
    slow.call_async(Duration::from_secs(2), async |_, d| tokio::time::sleep(d).await)
        .await
        .unwrap();
    let warning = async { while !matches!(events.next().await.unwrap(), Event::SlowJob { .. }) {} };
    assert!(tokio::time::timeout(Duration::from_secs(1), warning).await.is_ok());
}

#[tokio::test]
async fn an_actor_that_stops_last_takes_jobs_during_a_shutdown() {
    #[derive(Actor)]
    #[actor(stop_last)]
    struct Store;

    let store = Store.spawn();
    let _shutdown = Hive::current().shutdown(Duration::MAX);
    store.call((), |_, ()| ()).try_tell().unwrap();
}

#[tokio::test]
async fn a_thread_actor_need_not_be_send() {
    #[derive(Actor)]
    #[actor(thread)]
    struct Local<T>(Rc<T>);

    #[workhive::jobs]
    impl<T: Copy> Local<T> {
        pub fn get(&self) -> (T, ThreadId) {
            (*self.0, thread::current().id())
        }
    }

    let (value, thread) = Local::spawn_with(|| Local(Rc::new(5))).get().await.unwrap();
    assert_eq!(value, 5);
    assert_ne!(thread, thread::current().id());
}

/// What an actor with this policy counts after a job that counts and then panics.
macro_rules! count_after_panic {
    ($($policy:tt)*) => {{
        #[derive(Actor)]
        #[actor(on_panic = $($policy)*)]
        struct Count(u8);

        let count = Count::spawn_with(|| Count(0));
        count.execute::<_, ()>((), |count, ()| {
            count.0 += 1;
            panic!("on purpose")
        });
        count.call((), |count, ()| count.0).await.map_err(|error| error.kind())
    }};
}

#[tokio::test]
async fn the_policy_decides_what_follows_a_panic() {
    assert_eq!(count_after_panic!(Stop), Err(ErrorKind::Terminated));
    assert_eq!(count_after_panic!(Resume), Ok(1));
    assert_eq!(count_after_panic!(Restart), Ok(0));
    assert_eq!(count_after_panic!(OnPanic::Resume), Ok(1));
    assert_eq!(count_after_panic!(workhive::OnPanic::Restart), Ok(0));
}
