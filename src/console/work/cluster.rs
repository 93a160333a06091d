//! The views of the cluster: its status, the durable entities of one kind, and one entity.

use http::StatusCode;
use serde_json::{Value, json};

use super::details::Redact;
use crate::cluster::ClusterError;
use crate::console::params::Params;
use crate::console::response::Problem;
use crate::scheduler::Scheduler;

const PAGE: usize = 50;

pub(super) async fn view(
    scheduler: &Scheduler,
    view: &str,
    params: &Params,
    redact: &Redact,
) -> Result<Value, Problem> {
    let kind = || params.get("kind").ok_or_else(|| Problem::bad_request("name a kind of entity"));
    match view {
        "entities" => {
            let mut entities =
                scheduler.stored_entities(kind()?, params.get("after"), PAGE + 1).await?;
            let has_more = entities.len() > PAGE;
            entities.truncate(PAGE);
            Ok(json!({ "entities": entities, "has_more": has_more }))
        }
        "entity" => {
            let kind = kind()?;
            let details = scheduler.stored_entity(kind, params.get("key").unwrap_or("")).await?;
            let details = details.ok_or_else(|| {
                Problem::new(StatusCode::NOT_FOUND, "nothing is stored for this entity")
            })?;
            let state = details.state.map(|json| redact.apply(kind, &json));
            Ok(json!({ "stored": details.stored, "state": state, "pending": details.pending }))
        }
        _ => Ok(json!({ "cluster": scheduler.cluster_status().await? })),
    }
}

impl From<ClusterError> for Problem {
    fn from(error: ClusterError) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
    }
}
