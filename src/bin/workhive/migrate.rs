//! `workhive migrate`.

use serde_json::json;

use crate::Result;
use crate::args::{MigrateArgs, StoreArgs};
use crate::output::{self, Output};

pub(crate) async fn run(store: &StoreArgs, args: MigrateArgs, out: &mut Output) -> Result {
    let (builder, location) = (store.builder(), store.location()?);
    if args.cluster && args.sql {
        let sql = builder.read_only().open(location).await?.cluster_migration_sql().await?;
        return if out.is_json { out.json(&json!({ "sql": sql })) } else { out.own_text(&sql) };
    }
    let pending = match args.from {
        Some(format) => builder.migrations_from(location, format)?,
        None => builder.pending_migrations(location).await?,
    };
    let (from, to) = (pending.from(), pending.to());
    let mut sentence = match from {
        _ if from == to => format!("the store has format {to}, and needs no migration"),
        0 => format!("made a store of format {to}"),
        _ => format!("upgraded the store from format {from} to format {to}"),
    };
    if !args.sql {
        let scheduler = builder.open(location).await?;
        if args.cluster {
            scheduler.migrate_cluster().await?;
            sentence += "; it has the tables for entities";
        }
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
