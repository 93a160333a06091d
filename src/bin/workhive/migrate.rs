//! `workhive migrate`.

use serde_json::json;

use crate::Result;
use crate::args::{MigrateArgs, StoreArgs};
use crate::output::{self, Output};

pub(crate) async fn run(store: &StoreArgs, args: MigrateArgs, out: &mut Output) -> Result {
    let (builder, location) = (store.builder(), store.location()?);
    let pending = match args.from {
        Some(format) => builder.migrations_from(location, format)?,
        None => builder.pending_migrations(location).await?,
    };
    let (from, to) = (pending.from(), pending.to());
    let sentence = match from {
        _ if from == to => format!("the store has format {to}, and needs no migration"),
        0 => format!("made a store of format {to}"),
        _ => format!("upgraded the store from format {from} to format {to}"),
    };
    if !args.sql {
        builder.open(location).await?;
        return out.outcome(json!({ "from": from, "to": to }), &sentence);
    }
    if out.is_json {
        return out.json(&json!({ "from": from, "to": to, "sql": pending.sql() }));
    }
    if from == to {
        output::note(sentence);
    }
    out.own_text(pending.sql())
}
