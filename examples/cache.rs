//! A read-through cache that fetches a key once, however many callers miss it together. Run it with
//! `cargo run --example cache`, and add `-- --offline` to see it fail at boot.

use std::collections::HashMap;
use std::env;
use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::sleep;
use workhive::{Access, Actor, BoxError, Promise, Reply, promise};

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);

/// Where the values come from. The cache knows only this, so a test can give it a fake.
#[workhive::interface]
pub(crate) trait Backend {
    #[job(concurrent = 16)]
    async fn load(this: Access<Self>, key: String) -> Result<String, BoxError>;
}

#[derive(Actor)]
pub(crate) struct Cache {
    backend: BackendHandle,
    time_to_live: Duration,
    values: HashMap<String, String>,
    /// The callers of each key that is being fetched.
    waiting: HashMap<String, Vec<Promise<Result<String, BoxError>>>>,
}

#[workhive::jobs]
impl Cache {
    /// Answers a hit at once, and a miss when the key's fetch has ended.
    pub fn get(&mut self, key: String) -> Reply<Result<String, BoxError>> {
        if let Some(value) = self.values.get(&key) {
            return Reply::ready(Ok(value.clone()));
        }
        if !self.waiting.contains_key(&key)
            && let Err(refused) = self.myself().fetch(key.clone()).try_tell()
        {
            return Reply::ready(Err(refused.into()));
        }
        let (promise, reply) = promise();
        self.waiting.entry(key).or_default().push(promise);
        reply
    }

    /// A job of its own, so that it goes on if the caller that missed first is cancelled. It is
    /// concurrent, so the cache answers others meanwhile.
    #[job(concurrent = 16)]
    async fn fetch(this: Access<Self>, key: String) {
        let backend = this.with(|cache| cache.backend.clone());
        let result = backend.load(key.clone()).timeout(FETCH_TIMEOUT).flatten().await;
        this.with(|cache| cache.finish(key, result.map_err(Arc::from)));
    }

    /// Gives the result to all who wait for it. An error is not kept, so the next miss tries again.
    fn finish(&mut self, key: String, result: Result<String, Arc<dyn Error + Send + Sync>>) {
        for caller in self.waiting.remove(&key).unwrap_or_default() {
            caller.set(result.clone().map_err(BoxError::from));
        }
        if let Ok(value) = result {
            self.values.insert(key.clone(), value);
            self.myself().call(key, Self::expire).after(self.time_to_live);
        }
    }

    fn expire(&mut self, key: String) {
        self.values.remove(&key);
    }
}

impl Cache {
    /// Waits for the backend to start, and fails if it cannot.
    pub(crate) async fn open(
        backend: BackendHandle,
        time_to_live: Duration,
    ) -> Result<CacheHandle, workhive::Error> {
        backend.started().await?;
        Ok(Self { backend, time_to_live, values: HashMap::new(), waiting: HashMap::new() }.spawn())
    }
}

/// Stands for a slow database of prices.
#[derive(Actor)]
#[actor(on_start = Self::connect)]
struct Database {
    offline: bool,
    queries: u32,
}

impl Database {
    fn connect(&self) -> Result<(), &'static str> {
        if self.offline { Err("the database is offline") } else { Ok(()) }
    }
}

impl Backend for Database {
    async fn load(this: Access<Self>, key: String) -> Result<String, BoxError> {
        this.with(|database| {
            database.queries += 1;
            println!("database: query {} is for {key}", database.queries);
        });
        sleep(Duration::from_millis(50)).await;
        match key.as_str() {
            "tea" => Ok("3 euros".into()),
            _ => Err(format!("no price for {key}").into()),
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let offline = env::args().any(|argument| argument == "--offline");
    let database = Database { offline, queries: 0 }.spawn();
    let cache = Cache::open(database.into(), Duration::from_millis(500)).await?;

    let prices = try_join_all((0..100).map(|_| cache.get("tea".into()).flatten())).await?;
    println!("{} callers at once: {}", prices.len(), prices[0]);
    println!("from the cache: {}", cache.get("tea".into()).flatten().await?);

    if let Err(error) = cache.get("soup".into()).flatten().await {
        println!("a failed fetch: {error}");
    }

    sleep(Duration::from_millis(600)).await;
    println!("after it has expired: {}", cache.get("tea".into()).flatten().await?);
    Ok(())
}
