//! The views of a scheduler's store, and the [`actions`] on it: the [`overview`] with its
//! [`charts`], [`lists`] of the work that a [`filter`] chooses, [`failures`] by their error, and the
//! [`details`] of one piece of work. None of them reads more of a larger store.

mod actions;
mod charts;
#[cfg(feature = "cluster")]
mod cluster;
mod details;
mod failures;
mod filter;
mod lists;
mod overview;

use std::time::Duration;

use http::StatusCode;
use serde_json::Value;
use tokio::sync::Mutex;
use tokio::time::timeout;

use self::charts::Charts;
pub(super) use self::details::Redact;
use super::params::Params;
use super::response::Problem;
use crate::scheduler::{Scheduler, SchedulerError, SchedulerErrorKind};

const READ_LIMIT: Duration = Duration::from_secs(15);

pub(super) struct Source {
    scheduler: Scheduler,
    charts: Mutex<Charts>,
}

impl Source {
    pub(super) fn new(scheduler: Scheduler) -> Self {
        Self { scheduler, charts: Mutex::default() }
    }

    pub(super) async fn read(
        &self,
        view: &str,
        params: &Params,
        redact: &Redact,
    ) -> Result<Value, Problem> {
        let scheduler = &self.scheduler;
        let read = async {
            match view {
                "overview" => overview::view(scheduler, &mut *self.charts.lock().await).await,
                "processes" => overview::processes(scheduler).await,
                #[cfg(feature = "cluster")]
                "cluster" | "entities" | "entity" => {
                    cluster::view(scheduler, view, params, redact).await
                }
                "list" => lists::page(scheduler, params).await,
                "periodic" => lists::periodic(scheduler, params).await,
                "failures" => failures::view(scheduler, params).await,
                "work" => details::view(scheduler, params, redact).await,
                "count" => actions::count(scheduler, params).await,
                _ => Err(Problem::not_found("such view")),
            }
        };
        timeout(READ_LIMIT, read).await.unwrap_or_else(|_| {
            let message = format!("the store did not answer within {READ_LIMIT:?}");
            Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, message))
        })
    }

    pub(super) async fn act(&self, action: &str, params: &Params) -> Result<Value, Problem> {
        actions::take(&self.scheduler, action, params).await
    }
}

impl From<SchedulerError> for Problem {
    fn from(error: SchedulerError) -> Self {
        let status = match error.kind() {
            SchedulerErrorKind::Invalid => StatusCode::BAD_REQUEST,
            SchedulerErrorKind::NotFound => StatusCode::NOT_FOUND,
            SchedulerErrorKind::Conflict => StatusCode::CONFLICT,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}
