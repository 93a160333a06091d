//! The routing table of systems other than Linux.

use std::io;

use netroute::{RouteEntry, RouteFamily, RouteFlag};

use super::{Exit, Family, Route, is_default};

/// The default routes.
pub(in super::super) fn read() -> io::Result<Vec<Route>> {
    let entries = netroute::list_routes()?;
    let defaults = entries
        .iter()
        .filter(|entry| is_default(entry.destination.addr, entry.destination.prefix_len));
    Ok(defaults.map(route).collect())
}

fn route(entry: &RouteEntry) -> Route {
    Route {
        family: match entry.family {
            RouteFamily::Ipv4 => Family::V4,
            RouteFamily::Ipv6 => Family::V6,
        },
        prefix_len: entry.destination.prefix_len,
        table: None,
        metric: entry.metric.unwrap_or(0),
        exit: if entry.flags.contains(&RouteFlag::Reject) {
            Exit::Rejected
        } else {
            entry.ifindex.map_or(Exit::Unnamed, Exit::Link)
        },
    }
}
