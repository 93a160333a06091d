//! The system's network interfaces.

use std::io;
use std::net::IpAddr;

use netdev::Interface;
use netdev::interface::types::InterfaceType;

use crate::reachability::Transport;

pub(super) struct Link {
    pub(super) index: u32,
    /// `None` for loopback, which leads nowhere.
    pub(super) transport: Option<Transport>,
    /// The interface is enabled and has a carrier.
    pub(super) up: bool,
    pub(super) addresses: Vec<IpAddr>,
}

pub(super) fn read() -> io::Result<Vec<Link>> {
    let interfaces = netdev::get_interfaces();
    // This is how `netdev` reports a failure: every system has a loopback interface at least.
    if interfaces.is_empty() {
        return Err(io::Error::other("the system lists no network interfaces"));
    }
    Ok(interfaces.iter().map(link).collect())
}

fn link(interface: &Interface) -> Link {
    Link {
        index: interface.index,
        transport: (!interface.is_loopback()).then(|| transport(interface)),
        up: interface.is_up() && interface.is_running(),
        addresses: interface.ip_addrs(),
    }
}

fn transport(interface: &Interface) -> Transport {
    use InterfaceType as Type;

    match interface.if_type {
        Type::Ethernet
        | Type::FastEthernetT
        | Type::FastEthernetFx
        | Type::GigabitEthernet
        | Type::Bridge => Transport::Ethernet,
        Type::Wireless80211 => Transport::Wifi,
        Type::Wwan | Type::Wwanpp | Type::Wwanpp2 | Type::Wman => Transport::Cellular,
        Type::Tunnel => Transport::Tunnel,
        // Point-to-point like a tunnel, but as likely to be a DSL line or a modem.
        Type::Ppp => Transport::Other,
        _ if interface.is_tun() => Transport::Tunnel,
        _ => Transport::Other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interface_types_map_to_transports() {
        for (if_type, expected) in [
            (InterfaceType::Ethernet, Transport::Ethernet),
            (InterfaceType::Wireless80211, Transport::Wifi),
            (InterfaceType::Wwan, Transport::Cellular),
            (InterfaceType::Tunnel, Transport::Tunnel),
            (InterfaceType::Ppp, Transport::Other),
            (InterfaceType::Unknown, Transport::Other),
        ] {
            assert_eq!(transport(&Interface { if_type, ..Interface::dummy() }), expected);
        }
    }
}
