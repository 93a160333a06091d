//! The example's cache under paused time, with a fake backend. `stories` runs it as a process.

#[path = "../../examples/cache.rs"]
#[expect(dead_code, reason = "its `main` and its database run only in the process")]
mod example;

use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep};
use workhive::{Access, BoxError, ErrorKind, Reply, Terminate, Worker};

use self::example::{Backend, Cache, CacheHandle};
use crate::common::{HOUR, MINUTE, SECOND, assert_says, kind, settle, state_of, unstuck};

/// Counts its loads, and puts the count into each answer. A load takes a second.
#[derive(Clone, Default)]
struct Fake {
    loads: u32,
}

impl Backend for Fake {
    async fn load(this: Access<Self>, key: String) -> Result<String, BoxError> {
        let load = this.with(|fake| {
            fake.loads += 1;
            fake.loads
        });
        sleep(if key == "stuck" { HOUR } else { SECOND }).await;
        match (key.as_str(), load) {
            ("flaky", 1) => Err("the first load failed".into()),
            _ => Ok(format!("{key} {load}")),
        }
    }
}

async fn start() -> (CacheHandle, Worker<Fake>) {
    let fake = Worker::spawn(Fake::default());
    (Cache::open(fake.clone().into(), MINUTE).await.unwrap(), fake)
}

async fn get(cache: &CacheHandle, key: &str) -> Result<String, String> {
    unstuck(cache.get(key.into()).flatten()).await.map_err(|error| error.to_string())
}

/// Returns once the key's fetch is under way.
async fn miss(cache: &CacheHandle, key: &str) -> Reply<Result<String, BoxError>> {
    let reply = cache.get(key.into()).start();
    settle().await;
    reply
}

#[tokio::test(start_paused = true)]
async fn a_hundred_concurrent_misses_share_one_fetch() {
    let (cache, fake) = start().await;
    let answers = join_all((0..100).map(|_| get(&cache, "tea"))).await;
    assert_eq!(answers, vec![Ok("tea 1".into()); 100]);
    assert_eq!(state_of(&fake).await.loads, 1);
}

#[tokio::test(start_paused = true)]
async fn sixteen_keys_are_fetched_at_a_time_and_a_hit_waits_for_none() {
    let (cache, _) = start().await;
    get(&cache, "tea").await.unwrap();

    let began = Instant::now();
    let misses = Vec::from_iter((0..32).map(|key| cache.get(key.to_string()).start().flatten()));
    settle().await;
    let asked = Instant::now();
    assert_eq!((get(&cache, "tea").await, asked.elapsed()), (Ok("tea 1".into()), Duration::ZERO));
    assert!(unstuck(join_all(misses)).await.iter().all(Result::is_ok));
    assert_eq!(began.elapsed(), 2 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn a_value_expires_a_fixed_time_after_its_fetch() {
    let (cache, _) = start().await;
    for value in ["tea 1", "tea 2", "tea 3"] {
        assert_eq!(get(&cache, "tea").await.unwrap(), value);
        sleep(MINUTE - SECOND).await;
        assert_eq!(get(&cache, "tea").await.unwrap(), value);
        sleep(2 * SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_fetch_fails_all_its_callers_and_is_not_kept() {
    let (cache, _) = start().await;
    let answers = join_all((0..100).map(|_| get(&cache, "flaky"))).await;
    assert_eq!(answers, vec![Err("the first load failed".into()); 100]);
    assert_eq!(get(&cache, "flaky").await.unwrap(), "flaky 2");
}

#[tokio::test(start_paused = true)]
async fn a_fetch_goes_on_when_its_first_caller_is_cancelled() {
    let (cache, fake) = start().await;
    let (first, second) = (miss(&cache, "tea").await, miss(&cache, "tea").await);
    first.cancel();
    assert_eq!(kind(first.await), ErrorKind::Cancelled);
    assert_eq!(unstuck(second.flatten()).await.unwrap(), "tea 1");
    assert_eq!(state_of(&fake).await.loads, 1);
}

#[tokio::test(start_paused = true)]
async fn a_value_is_kept_even_if_its_only_caller_is_cancelled() {
    let (cache, _) = start().await;
    miss(&cache, "tea").await.cancel();
    sleep(2 * SECOND).await;
    assert_eq!(get(&cache, "tea").await.unwrap(), "tea 1");
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_hangs_times_out() {
    let ((cache, _), began) = (start().await, Instant::now());
    assert!(get(&cache, "stuck").await.is_err());
    assert_eq!(began.elapsed(), 5 * SECOND);
}

#[tokio::test(start_paused = true)]
async fn hits_are_served_after_the_backend_has_stopped() {
    let (cache, fake) = start().await;
    get(&cache, "tea").await.unwrap();
    fake.terminate(Terminate::Now).await;
    assert_says(get(&cache, "cake").await.unwrap_err(), "Fake");
    assert_eq!(get(&cache, "tea").await.unwrap(), "tea 1");
}
