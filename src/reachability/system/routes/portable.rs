//! The routing table of systems other than Linux.

use std::io;

use netroute::{RouteEntry, RouteFamily, RouteFlag};

use super::{DefaultRoute, Family, NextHop, is_default};

/// The default routes.
pub(in super::super) fn read() -> io::Result<Vec<DefaultRoute>> {
    let entries = netroute::list_routes()?;
    let defaults = entries
        .iter()
        .filter(|entry| is_default(entry.destination.addr, entry.destination.prefix_len));
    Ok(defaults.map(route).collect())
}

fn route(entry: &RouteEntry) -> DefaultRoute {
    DefaultRoute {
        family: match entry.family {
            RouteFamily::Ipv4 => Family::V4,
            RouteFamily::Ipv6 => Family::V6,
        },
        prefix_len: entry.destination.prefix_len,
        table: None,
        metric: entry.metric.unwrap_or(0),
        next_hop: if entry.flags.contains(&RouteFlag::Reject) {
            NextHop::Rejected
        } else {
            entry.ifindex.map_or(NextHop::Unnamed, NextHop::Link)
        },
    }
}
