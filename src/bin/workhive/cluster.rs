//! The cluster's part of `workhive status`.

use std::collections::BTreeMap;

use workhive::cluster::{ClusterStatus, KindStatus, MemberStatus, ShardMove};

use crate::Result;
use crate::output::{Output, PLAIN, YELLOW};
use crate::table::{Cell, Table};
use crate::text::local_time;

/// How many moves the tables show. The JSON has more.
const MOVES: usize = 5;

pub(crate) fn warnings(cluster: &ClusterStatus) -> impl Iterator<Item = String> {
    let unowned =
        cluster.kinds.iter().filter(|kind| kind.unowned_shards > 0).map(|kind| match kind.hosts {
            0 => format!("no live process hosts the entity {}, so calls to it wait", kind.kind),
            _ => format!(
                "{} shards of the entity {} have no owner, so calls to them wait",
                kind.unowned_shards, kind.kind
            ),
        });
    let failing = cluster.kinds.iter().filter_map(|KindStatus { kind, failing_calls, failing_key, .. }| {
        Some(format!(
            "{failing_calls} of the reminders and durable tells to {kind} keep failing; see `workhive entity {kind} KEY` for the key {:?}",
            failing_key.as_ref()?
        ))
    });
    unowned.chain(failing)
}

pub(crate) fn print(cluster: &ClusterStatus, out: &mut Output) -> Result {
    let kind_row = |kind: &KindStatus| {
        let unowned = Cell::number(kind.unowned_shards).styled(if kind.unowned_shards > 0 {
            YELLOW
        } else {
            PLAIN
        });
        vec![
            Cell::text(&kind.kind),
            Cell::number(kind.entities),
            Cell::number(kind.hosts),
            Cell::number(cluster.shards),
            unowned,
        ]
    };
    let tables: [(&[&str], Vec<_>); 3] = [
        (
            &["entity", "alive", "hosts", "shards", "unowned"],
            cluster.kinds.iter().map(kind_row).collect(),
        ),
        (
            &["cluster member", "joined", "role", "entities", "shards"],
            cluster.members.iter().map(member_row).collect(),
        ),
        (
            &["last moves", "shard", "from", "to", "at"],
            cluster.moves.iter().take(MOVES).map(move_row).collect(),
        ),
    ];
    for (titles, rows) in tables.into_iter().filter(|(_, rows)| !rows.is_empty()) {
        out.line(PLAIN, "")?;
        Table::new(titles).print(rows, out)?;
    }
    Ok(())
}

fn member_row(member: &MemberStatus) -> Vec<Cell> {
    let role = match member {
        MemberStatus { is_leaving: true, .. } => Cell::text("leaving").styled(YELLOW),
        _ if member.shards.is_empty() => Cell::text("caller"),
        _ => Cell::text("host"),
    };
    vec![
        Cell::text(&member.process),
        Cell::text(local_time(member.joined_at)),
        role,
        Cell::number(member.entities.values().sum::<usize>()),
        Cell::text(by_kind(&member.shards)),
    ]
}

fn by_kind(counts: &BTreeMap<String, usize>) -> String {
    Vec::from_iter(counts.iter().map(|(kind, count)| format!("{count} of {kind}"))).join(", ")
}

fn move_row(change: &ShardMove) -> Vec<Cell> {
    vec![
        Cell::text(&change.kind),
        Cell::number(change.shard),
        Cell::text(change.from.as_deref().unwrap_or("a process that has gone")),
        Cell::text(change.to.as_deref().unwrap_or("nobody")),
        Cell::text(local_time(change.at)),
    ]
}
