//! No actor at all: the counter behind a `tokio::sync::Mutex`. It shows what is left of a round trip
//! when nothing is queued, and is in no ratio.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::{Ask, contenders};
use crate::host::Tokio;
use crate::state::Counter;

contenders!("tokio-mutex", Floor, Tokio: Locked);

impl Ask for Locked {
    type Handle = Arc<Mutex<Counter>>;

    async fn spawn() -> Self::Handle {
        Arc::new(Mutex::new(Counter::new()))
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        counter.lock().await.add(n)
    }

    async fn stop(_: Self::Handle) {}
}
