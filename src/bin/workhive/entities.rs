//! `workhive entities` and `workhive entity`.

use std::num::NonZeroUsize;

use serde_json::json;
use workhive::cluster::{PendingCall, StoredEntity};
use workhive::scheduler::Scheduler;

use crate::Result;
use crate::json::{self, Object};
use crate::output::{self, BOLD, Output, PLAIN, RED};
use crate::table::{Cell, Table};
use crate::text::{in_words, local_time};

const PAGE: usize = 500;

pub(crate) async fn list(
    scheduler: &Scheduler,
    kind: &str,
    limit: Option<NonZeroUsize>,
    out: &mut Output,
) -> Result {
    let row = |entity: &StoredEntity| {
        vec![
            Cell::text(&entity.key),
            Cell::number(entity.version),
            Cell::text(local_time(entity.updated_at)),
        ]
    };
    let (mut table, mut left) =
        (Table::new(&["key", "version", "stored"]), limit.map_or(usize::MAX, NonZeroUsize::get));
    let mut after = None::<String>;
    while left > 0 {
        let mut page = scheduler.stored_entities(kind, after.as_deref(), left.min(PAGE)).await?;
        if out.is_json {
            page.iter().try_for_each(|entity| out.json(entity))?;
        } else {
            table.print(page.iter().map(row), out)?;
        }
        out.flush()?;
        left -= page.len();
        let Some(last) = page.pop() else { break };
        after = Some(last.key);
    }
    if after.is_none() {
        check_kind(scheduler, kind).await?;
        output::note("no entity of this kind has a stored state");
    }
    Ok(())
}

/// Fails if no process has ever started with `kind`.
async fn check_kind(scheduler: &Scheduler, kind: &str) -> Result {
    let status =
        scheduler.cluster_status().await?.ok_or("this store has no cluster, and so no entities")?;
    let known = Vec::from_iter(status.kinds.iter().map(|it| it.kind.as_str()));
    if known.contains(&kind) {
        return Ok(());
    }
    Err(format!("there is no kind of entity {kind:?}; the kinds are: {}", known.join(", ")).into())
}

pub(crate) async fn show(scheduler: &Scheduler, kind: &str, key: &str, out: &mut Output) -> Result {
    let Some(details) = scheduler.stored_entity(kind, key).await? else {
        check_kind(scheduler, kind).await?;
        return Err(format!("nothing is stored for the entity {kind} {key:?}").into());
    };
    if out.is_json {
        let known = details.stored.as_ref().map_or_else(
            || json!({ "key": key, "version": null, "updated_at": null }),
            |it| json!(it),
        );
        let object = Object::of(&known)?.with("kind", kind)?.with("pending", &details.pending)?;
        return out.json(&object.with_stored("state", details.state.as_deref())?);
    }
    out.line(BOLD, &format!("{kind} {key:?}"))?;
    match details.stored.zip(details.state) {
        Some((stored, state)) => {
            out.line(
                PLAIN,
                &format!(
                    "stored  {}, as version {}",
                    local_time(stored.updated_at),
                    stored.version
                ),
            )?;
            out.line(PLAIN, &format!("state   {}", json::on_one_line(&state)))?;
        }
        None => out.line(PLAIN, "It has no stored state.")?,
    }
    if !details.pending.is_empty() {
        out.line(PLAIN, "")?;
    }
    Table::new(&["pending", "method", "due", "every", "failures", "error"])
        .print(details.pending.iter().map(pending_row), out)
}

fn pending_row(call: &PendingCall) -> Vec<Cell> {
    vec![
        Cell::text(
            call.reminder
                .as_ref()
                .map_or("durable tell".to_owned(), |name| format!("reminder {name:?}")),
        ),
        Cell::text(&call.method),
        Cell::text(local_time(call.due_at)),
        Cell::optional(call.period.map(in_words)),
        Cell::number(call.failures),
        Cell::optional(call.error.as_ref()).styled(RED),
    ]
}
