//! What users implement: a kind of work, and the worker that does it.

use async_trait::async_trait;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::context::WorkContext;
use crate::scheduler::model::WorkResult;

/// A kind of durable work. A value is the payload of one request, and is stored as JSON.
///
/// [`#[derive(Work)]`](macro@crate::scheduler::Work) implements it. Stored payloads outlive
/// deploys, so give new fields a `#[serde(default)]`.
pub trait Work: Serialize + DeserializeOwned + Send + 'static {
    /// The name under which this kind is stored, which must never change: 1 to 128 ASCII letters,
    /// digits and `. _ - : /`. The derive takes it from `#[work(id = "…")]`.
    const KIND: &'static str;

    /// What it gives when it succeeds.
    type Output: Serialize + DeserializeOwned + Send + 'static;
}

/// Does work of kind `W` on the runtime. Its factory makes a new one for each attempt.
///
/// Work runs at least once: after a crash it runs again from the start, or from its checkpoint.
#[async_trait]
pub trait BackgroundWorker<W: Work>: Send + 'static {
    /// Makes one attempt. A panic is a retry.
    async fn execute(&mut self, work: W, cx: &WorkContext) -> WorkResult<W::Output>;
}

/// Does work of kind `W` on a thread that may block. Its factory makes a new one for each attempt,
/// on that thread.
///
/// A thread cannot be cut off, so long work should call [`WorkContext::check`] now and then.
pub trait BlockingWorker<W: Work>: 'static {
    /// Makes one attempt. A panic is a retry.
    ///
    /// # Errors
    ///
    /// To ask for a retry, or to give up.
    fn execute(&mut self, work: W, cx: &WorkContext) -> WorkResult<W::Output>;
}
