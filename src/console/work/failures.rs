//! The newest failures, grouped by their kind and their error.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde_json::{Value, json};

use super::filter;
use super::lists::{row, shortened};
use crate::console::params::Params;
use crate::console::response::{Problem, millis};
use crate::scheduler::{Scheduler, WorkFailure, WorkInfo, WorkState};

/// How much work is read and grouped, and how much of it in one query. A row can be large.
const MOST_READ: usize = 1_000;
const PAGE: usize = 250;

const MOST_GROUPS: usize = 100;

struct Group {
    /// The newest work of the group.
    newest: Value,
    ids: Vec<i64>,
    /// The work failed only because a parent did. Such groups come after those of the causes.
    is_inherited: bool,
    /// When the work first and last failed for good.
    times: Option<(u64, u64)>,
}

pub(super) async fn view(scheduler: &Scheduler, params: &Params) -> Result<Value, Problem> {
    let states = Some(filter::states(params)?).filter(|states| !states.is_empty());
    let query = filter::query(params, &states.unwrap_or(vec![WorkState::Failed]))?;
    let mut next = Some(query.newest_first().limit(PAGE));
    let (mut groups, mut read, mut oldest) = (HashMap::new(), 0, None);
    while let Some(query) = next.take_if(|_| read < MOST_READ) {
        let page = scheduler.query(query).await?;
        page.items().iter().for_each(|work| add(&mut groups, work));
        (read, oldest) = (read + page.items().len(), page.items().last().map(WorkInfo::id));
        next = page.next_page();
    }
    let mut groups = Vec::from_iter(groups.into_values());
    groups.sort_unstable_by_key(|group| {
        (group.is_inherited, Reverse((group.ids.len(), group.ids[0])))
    });
    let left_out = groups.len().saturating_sub(MOST_GROUPS);
    let groups = groups.into_iter().take(MOST_GROUPS).map(
        |Group { newest, ids, is_inherited, times }| json!({ "newest": newest, "ids": ids, "is_inherited": is_inherited, "times": times }),
    );
    let older = next.and(oldest);
    Ok(
        json!({ "groups": Value::from_iter(groups), "left_out": left_out, "read": read, "older": older }),
    )
}

fn add(groups: &mut HashMap<(String, String), Group>, work: &WorkInfo) {
    let error = pattern(&shortened(work.failure().map_or("", WorkFailure::message)));
    let is_inherited = work.failure().and_then(WorkFailure::inherited_from).is_some();
    let new = || Group { newest: row(work), ids: Vec::new(), is_inherited, times: None };
    let group = groups.entry((work.kind().to_owned(), error)).or_insert_with(new);
    group.ids.push(work.id().into());
    if let Some(at) = work.finished_at().map(millis) {
        let (first, last) = group.times.unwrap_or((at, at));
        group.times = Some((first.min(at), last.max(at)));
    }
}

/// `error` without the words that have a digit in them, such as ids, times and addresses. The code
/// after `HTTP`, `status`, `code` or `error` stays, since it tells one cause from another.
fn pattern(error: &str) -> String {
    let words = error.split(|c: char| c.is_whitespace() || "\"'`/=(),;:".contains(c));
    let (mut pattern, mut is_code) = (String::new(), false);
    for word in words.filter(|word| !word.is_empty()) {
        let varies = word.contains(|c: char| c.is_ascii_digit()) && !(is_code && word.len() <= 5);
        pattern.extend([if varies { "#" } else { word }, " "]);
        is_code =
            ["http", "status", "code", "error"].iter().any(|it| word.eq_ignore_ascii_case(it));
    }
    pattern
}
