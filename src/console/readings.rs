//! Sharing what is read between viewers, and pacing the reading.
//!
//! A reading is given to everyone who asks for the same thing while it is under way or fresh. The
//! longer it took, the longer it stays fresh, so a view takes a bounded share of the store's time
//! however large the store is.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::{Semaphore, watch};
use tokio::time::Instant;

use super::params::Params;
use super::response::Problem;

/// A reading stays fresh for this many times as long as it took, within these bounds.
const PACE: u32 = 30;
const LEAST_FRESH: Duration = Duration::from_secs(1);
const MOST_FRESH: Duration = Duration::from_secs(30);

/// How many different readings can be under way or fresh, and how many of them run at once.
const MOST_READINGS: usize = 256;
const AT_ONCE: usize = 3;

struct Reading {
    json: Result<Arc<str>, Problem>,
    fresh_until: Instant,
}

/// Holds `None` while the reading is under way.
type Shared = watch::Receiver<Option<Reading>>;

pub(super) struct Readings {
    by_request: Mutex<HashMap<Params, Shared>>,
    running: Arc<Semaphore>,
}

impl Default for Readings {
    fn default() -> Self {
        Self { by_request: Mutex::default(), running: Arc::new(Semaphore::new(AT_ONCE)) }
    }
}

impl Readings {
    /// The JSON that answers `request`. `read` runs only if no other viewer's reading will do, and
    /// then to its end even if this viewer goes away.
    pub(super) async fn get(
        &self,
        request: &Params,
        read: impl Future<Output = Result<Value, Problem>> + Send + 'static,
    ) -> Result<Arc<str>, Problem> {
        let mut shared = self.join_or_begin(request, read)?;
        match shared.wait_for(Option::is_some).await.as_deref() {
            Ok(Some(reading)) => reading.json.clone(),
            _ => Err(Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "reading this has panicked")),
        }
    }

    fn join_or_begin(
        &self,
        request: &Params,
        read: impl Future<Output = Result<Value, Problem>> + Send + 'static,
    ) -> Result<Shared, Problem> {
        let (mut by_request, now) = (self.by_request.lock(), Instant::now());
        let is_under_way = |shared: &Shared| shared.has_changed().is_ok();
        by_request.retain(|_, shared| {
            is_under_way(shared) || shared.borrow().as_ref().is_some_and(|it| now < it.fresh_until)
        });
        if let Some(shared) = by_request.get(request) {
            return Ok(shared.clone());
        }
        if by_request.len() >= MOST_READINGS {
            by_request.retain(|_, shared| is_under_way(shared));
        }
        if by_request.len() >= MOST_READINGS {
            let message = "the console has too many different requests to answer";
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, message));
        }
        let ((done, shared), running) = (watch::channel(None), self.running.clone());
        by_request.insert(request.clone(), shared.clone());
        tokio::spawn(async move {
            let _permit = running.acquire().await;
            let began = Instant::now();
            let json = read.await.map(|value| value.to_string().into());
            let cost = if json.is_ok() { began.elapsed() } else { Duration::ZERO };
            let fresh_until = Instant::now() + (cost * PACE).clamp(LEAST_FRESH, MOST_FRESH);
            done.send_replace(Some(Reading { json, fresh_until }));
        });
        Ok(shared)
    }

    /// After an action, so that the viewer sees its effect at once.
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub(super) fn forget_all(&self) {
        self.by_request.lock().clear();
    }
}
