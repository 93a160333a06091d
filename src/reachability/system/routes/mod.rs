//! The system's default routes, read over netlink on Linux and through `netroute` elsewhere.
//! `netdev` can find them too, but only by connecting a socket.

#[cfg_attr(target_os = "linux", path = "netlink.rs")]
#[cfg_attr(not(target_os = "linux"), path = "portable.rs")]
mod table;

use std::net::{IpAddr, Ipv6Addr};

pub(super) use table::read;

#[derive(Clone, Copy)]
pub(super) struct DefaultRoute {
    pub(super) family: Family,
    pub(super) prefix_len: u8,
    /// The policy-routing table that holds the route, or `None` for the main table.
    pub(super) table: Option<u32>,
    pub(super) metric: u32,
    pub(super) next_hop: NextHop,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    V4,
    V6,
}

/// Where a route sends traffic.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NextHop {
    /// The link with this index.
    Link(u32),
    /// A link that the table does not name.
    Unnamed,
    /// Nowhere: the traffic is dropped or refused.
    Rejected,
}

/// Whether a route to this destination leads to the network at large. Besides `/0`, that holds for
/// the `/1` halves with which VPNs outrank `/0`, and for the block of all global IPv6 addresses.
fn is_default(destination: IpAddr, prefix_len: u8) -> bool {
    const GLOBAL_UNICAST: Ipv6Addr = Ipv6Addr::new(0x2000, 0, 0, 0, 0, 0, 0, 0);
    prefix_len <= 1 || (prefix_len == 3 && destination == GLOBAL_UNICAST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_widest_destinations_are_default() {
        for (destination, prefix_len, expected) in [
            ("0.0.0.0", 0, true),
            ("128.0.0.0", 1, true),
            ("::", 0, true),
            ("2000::", 3, true),
            ("224.0.0.0", 3, false),
            ("192.0.2.0", 24, false),
            ("ff00::", 8, false),
        ] {
            let found = is_default(destination.parse().unwrap(), prefix_len);
            assert_eq!(found, expected, "{destination}/{prefix_len}");
        }
    }
}
