//! From links and default routes to a status.

use std::cmp::Reverse;
use std::net::IpAddr;

use super::links::Link;
use super::routes::{DefaultRoute, Family, NextHop};
use crate::reachability::{Cost, Status, Transport};

pub(super) fn status(links: &[Link], routes: &[DefaultRoute]) -> Status {
    let mut open: Vec<_> = routes.iter().filter(|route| !is_blocked(route, routes)).collect();
    // Policy rules are not read, so the main table is taken to be the one in use. Metrics compare
    // only within a family.
    open.sort_by_key(|route| {
        (route.table.is_some(), Reverse(route.prefix_len), route.family, route.metric)
    });
    let transports: Vec<_> = open.into_iter().filter_map(|route| transport(route, links)).collect();

    let Some(&best) = transports.first() else { return Status::unreachable() };
    let status = Status::reachable(best);
    match transports.into_iter().find(|transport| *transport != Transport::Tunnel) {
        Some(Transport::Ethernet) => status.with_cost(Cost::Unmetered),
        Some(Transport::Cellular) => status.with_cost(Cost::Metered),
        _ => status,
    }
}

/// Whether a rejecting route takes the traffic of `route` first.
fn is_blocked(route: &DefaultRoute, routes: &[DefaultRoute]) -> bool {
    let scope = |route: &DefaultRoute| (route.family, route.table, route.prefix_len);
    routes.iter().any(|other| {
        other.next_hop == NextHop::Rejected
            && scope(other) == scope(route)
            && other.metric < route.metric
    })
}

/// The transport of the route's link, if the route can carry traffic.
fn transport(route: &DefaultRoute, links: &[Link]) -> Option<Transport> {
    let link = match route.next_hop {
        NextHop::Link(index) => links.iter().find(|link| link.index == index && link.up)?,
        NextHop::Unnamed => return Some(Transport::Other),
        NextHop::Rejected => return None,
    };
    // An unnumbered link borrows an address that was given to loopback.
    let loopbacks = links.iter().filter(|link| link.transport.is_none());
    let mut addresses = loopbacks.chain([link]).flat_map(|link| &link.addresses);
    link.transport.filter(|_| addresses.any(|address| can_send_from(address, route.family)))
}

fn can_send_from(address: &IpAddr, family: Family) -> bool {
    match (address, family) {
        // Link-local addresses count: some sandboxes, behind a NAT, have no others.
        (IpAddr::V4(address), Family::V4) => !address.is_loopback() && !address.is_unspecified(),
        (IpAddr::V6(address), Family::V6) => {
            !address.is_loopback() && !address.is_unicast_link_local()
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Transport::{Cellular, Ethernet, Other, Tunnel, Wifi};

    const WIRED: Status = Status::reachable(Ethernet).with_cost(Cost::Unmetered);
    const MOBILE: Status = Status::reachable(Cellular).with_cost(Cost::Metered);
    const OFFLINE: Status = Status::unreachable();

    fn link(index: u32, transport: Transport) -> Link {
        addressed(index, Some(transport), "192.0.2.2")
    }

    fn addressed(index: u32, transport: Option<Transport>, address: &str) -> Link {
        Link { index, transport, up: true, addresses: vec![address.parse().unwrap()] }
    }

    fn via(index: u32, metric: u32) -> DefaultRoute {
        DefaultRoute {
            family: Family::V4,
            prefix_len: 0,
            table: None,
            metric,
            next_hop: NextHop::Link(index),
        }
    }

    #[test]
    fn cost_follows_the_transport() {
        for expected in [WIRED, MOBILE, Status::reachable(Wifi), Status::reachable(Other)] {
            assert_eq!(status(&[link(1, expected.transport().unwrap())], &[via(1, 0)]), expected);
        }
    }

    #[test]
    fn it_takes_both_a_link_and_a_route_over_it() {
        assert_eq!(status(&[link(1, Ethernet)], &[]), OFFLINE);
        assert_eq!(status(&[link(1, Ethernet)], &[via(2, 0)]), OFFLINE);
        assert_eq!(status(&[addressed(1, None, "192.0.2.2")], &[via(1, 0)]), OFFLINE);
    }

    #[test]
    fn the_lowest_metric_wins_among_links_that_are_up() {
        let mut links = [link(1, Cellular), link(2, Ethernet)];
        let routes = [via(1, 700), via(2, 100)];
        assert_eq!(status(&links, &routes), WIRED);
        links[1].up = false;
        assert_eq!(status(&links, &routes), MOBILE);
    }

    #[test]
    fn a_route_needs_an_address_of_its_own_family() {
        let v6 = [DefaultRoute { family: Family::V6, ..via(1, 0) }];
        assert_eq!(status(&[addressed(1, Some(Ethernet), "2001:db8::2")], &v6), WIRED);
        assert_eq!(status(&[addressed(1, Some(Ethernet), "fe80::2")], &v6), OFFLINE);
        assert_eq!(status(&[link(1, Ethernet)], &v6), OFFLINE);
    }

    #[test]
    fn an_unnumbered_link_borrows_from_loopback() {
        for (lent, expected) in [("192.0.2.2", WIRED), ("127.0.0.1", OFFLINE)] {
            let links = [addressed(1, None, lent), addressed(2, Some(Ethernet), "fe80::2")];
            assert_eq!(status(&links, &[via(2, 0)]), expected);
        }
    }

    #[test]
    fn a_tunnel_costs_what_the_link_beneath_it_costs() {
        let links = [link(1, Cellular), link(2, Tunnel)];
        let half = DefaultRoute { prefix_len: 1, ..via(2, 900) };
        assert_eq!(
            status(&links, &[via(1, 0), half]),
            Status::reachable(Tunnel).with_cost(Cost::Metered)
        );
        assert_eq!(status(&links, &[half]), Status::reachable(Tunnel));
    }

    #[test]
    fn other_tables_count_after_the_main_one() {
        let links = [link(1, Cellular), link(2, Ethernet)];
        let policy = DefaultRoute { table: Some(100), ..via(1, 0) };
        assert_eq!(status(&links, &[policy]), MOBILE);
        assert_eq!(status(&links, &[policy, via(2, 100)]), WIRED);
    }

    #[test]
    fn a_rejecting_route_blocks_only_those_that_it_outranks() {
        let links = [link(1, Ethernet)];
        let reject = DefaultRoute { next_hop: NextHop::Rejected, ..via(0, 50) };
        assert_eq!(status(&links, &[reject, via(1, 100)]), OFFLINE);
        assert_eq!(status(&links, &[reject, via(1, 10)]), WIRED);
        assert_eq!(
            status(&links, &[DefaultRoute { family: Family::V6, ..reject }, via(1, 100)]),
            WIRED
        );
    }

    #[test]
    fn a_route_that_names_no_link_is_trusted() {
        let route = DefaultRoute { next_hop: NextHop::Unnamed, ..via(0, 0) };
        assert_eq!(status(&[], &[route]), Status::reachable(Other));
    }
}
