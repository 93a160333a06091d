//! Linux's routing tables, asked of the kernel over netlink.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

use super::{DefaultRoute, Family, NextHop, is_default};

/// The kernel puts no more than this into one datagram of a dump.
const DATAGRAM: usize = 32 * 1024;

/// The default routes of every table, one for each next hop.
pub(in super::super) fn read() -> io::Result<Vec<DefaultRoute>> {
    let socket = request_dump()?;
    let mut routes = Vec::new();
    let mut datagram = Vec::with_capacity(DATAGRAM);
    loop {
        datagram.clear();
        match socket.recv(&mut datagram, 0) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            received => received?,
        };
        let mut rest = datagram.as_slice();
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
            let length = (message.header.length as usize).next_multiple_of(4);
            rest = rest.get(length..).unwrap_or_default();
            match message.payload {
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewRoute(route)) => {
                    routes.extend(default_routes(&route));
                }
                NetlinkPayload::Done(done) if done.code == 0 => return Ok(routes),
                NetlinkPayload::Done(done) => return Err(io::Error::from_raw_os_error(-done.code)),
                NetlinkPayload::Error(error) => return Err(error.to_io()),
                _ => {}
            }
        }
    }
}

fn request_dump() -> io::Result<Socket> {
    let mut request = NetlinkMessage::from(RouteNetlinkMessage::GetRoute(RouteMessage::default()));
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);

    let socket = Socket::new(NETLINK_ROUTE)?;
    let kernel = SocketAddr::new(0, 0);
    socket.send_to(&bytes, &kernel, 0)?;
    Ok(socket)
}

fn default_routes(message: &RouteMessage) -> Vec<DefaultRoute> {
    let header = &message.header;
    let (family, mut destination) = match header.address_family {
        AddressFamily::Inet => (Family::V4, IpAddr::from(Ipv4Addr::UNSPECIFIED)),
        AddressFamily::Inet6 => (Family::V6, IpAddr::from(Ipv6Addr::UNSPECIFIED)),
        _ => return Vec::new(),
    };
    let mut table = u32::from(header.table);
    let mut metric = 0;
    let mut next_hops = Vec::new();
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Destination(RouteAddress::Inet(to)) => destination = (*to).into(),
            RouteAttribute::Destination(RouteAddress::Inet6(to)) => destination = (*to).into(),
            RouteAttribute::Table(id) => table = *id,
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::Oif(index) => next_hops.push(NextHop::Link(*index)),
            RouteAttribute::MultiPath(hops) => {
                next_hops.extend(hops.iter().map(|hop| NextHop::Link(hop.interface_index)));
            }
            _ => {}
        }
    }
    let prefix_len = header.destination_prefix_length;
    if !is_default(destination, prefix_len) {
        return Vec::new();
    }
    let next_hops = match header.kind {
        RouteType::Unicast if next_hops.is_empty() => vec![NextHop::Unnamed],
        RouteType::Unicast => next_hops,
        RouteType::BlackHole | RouteType::Unreachable | RouteType::Prohibit => {
            vec![NextHop::Rejected]
        }
        _ => return Vec::new(),
    };
    let table = (table != u32::from(RouteHeader::RT_TABLE_MAIN)).then_some(table);
    next_hops
        .into_iter()
        .map(|next_hop| DefaultRoute { family, prefix_len, table, metric, next_hop })
        .collect()
}
