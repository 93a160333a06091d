//! The work that a request's parameters choose.

use serde_json::Value;

use crate::console::params::Params;
use crate::console::response::Problem;
use crate::scheduler::{Query, WorkId, WorkState};

pub(super) fn parse_id(text: &str) -> Result<WorkId, Problem> {
    text.trim().parse().map_err(|_| Problem::bad_request(format!("{text:?} is not the id of work")))
}

pub(super) fn states(params: &Params) -> Result<Vec<WorkState>, Problem> {
    let parse = |name: &str| {
        serde_json::from_value(Value::from(name))
            .map_err(|_| Problem::bad_request(format!("{name:?} is not a state of work")))
    };
    params.all("state").map(parse).collect()
}

/// The work in `states` that the parameters other than `state` choose.
pub(super) fn query(params: &Params, states: &[WorkState]) -> Result<Query, Problem> {
    let mut query = states.iter().copied().fold(Query::all(), Query::state);
    query = params.all("kind").fold(query, Query::kind);
    query = params.all("tag").fold(query, Query::tag);
    query = params.all("name").fold(query, Query::name);
    if let Some(ids) = params.get("ids") {
        query = query.ids(ids.split(',').map(parse_id).collect::<Result<Vec<_>, _>>()?);
    }
    if let Some(id) = params.get("after") {
        query = query.after(parse_id(id)?);
    }
    if let Some(id) = params.get("before") {
        query = query.before(parse_id(id)?);
    }
    Ok(query)
}
