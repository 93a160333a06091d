//! A cluster's settings.

use std::sync::Arc;
use std::time::Duration;

use tracing::Span;

type Inject = dyn Fn(&Span) -> Option<String> + Send + Sync;
type Extract = dyn Fn(&Span, &str) + Send + Sync;

#[derive(Clone)]
pub(crate) struct Settings {
    /// `None` takes what the store has.
    pub(crate) shards: Option<u32>,
    pub(crate) call_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) max_entities: usize,
    pub(crate) max_message: usize,
    pub(crate) max_state: usize,
    pub(crate) propagation: Option<(Arc<Inject>, Arc<Extract>)>,
}

impl Settings {
    pub(crate) const DEFAULT_SHARDS: u32 = 256;
    pub(crate) const MAX_SHARDS: u32 = 16_384;
    /// The most that `max_message` can be.
    pub(crate) const MAX_MESSAGE: usize = 16 << 20;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            shards: None,
            call_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(120),
            max_entities: 100_000,
            max_message: 1 << 20,
            max_state: 1 << 20,
            propagation: None,
        }
    }
}
