//! Linux's routing tables, asked of the kernel over netlink.
//!
//! Only the attributes that say where a route leads are decoded. `netlink-packet-route` would
//! decode them all, and it fails on some that the kernel sends, such as the name in `congctl
//! cubic`. One such route would make the whole table unreadable.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use netlink_packet_core::{
    DecodeError, NLM_F_DUMP, NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader, NetlinkMessage,
    NetlinkPayload, NlasIterator, parse_ip, parse_u32,
};
use netlink_packet_route::route::{RouteHeader, RouteMessage, RouteType};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};

use super::{DefaultRoute, Family, NextHop, is_default};

/// The kernel puts no more than this into one datagram of a dump.
const DATAGRAM: usize = 32 * 1024;

// From the kernel's `linux/rtnetlink.h`.
const RTM_NEWROUTE: u16 = 24;
const RTA_DST: u16 = 1;
const RTA_OIF: u16 = 4;
const RTA_PRIORITY: u16 = 6;
const RTA_MULTIPATH: u16 = 9;
const RTA_TABLE: u16 = 15;
/// The size of `struct rtmsg`, which the attributes follow.
const ROUTE_HEADER_LEN: usize = 12;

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
                NetlinkPayload::InnerMessage(DefaultRoutes(found)) => routes.extend(found),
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

/// The default routes in one message of the dump.
struct DefaultRoutes(Vec<DefaultRoute>);

impl NetlinkDeserializable for DefaultRoutes {
    type Error = DecodeError;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<Self, DecodeError> {
        match header.message_type {
            RTM_NEWROUTE => default_routes(payload).map(Self),
            _ => Ok(Self(Vec::new())),
        }
    }
}

fn default_routes(message: &[u8]) -> Result<Vec<DefaultRoute>, DecodeError> {
    let header = RouteHeader::parse(message)?;
    let (family, mut destination) = match header.address_family {
        AddressFamily::Inet => (Family::V4, IpAddr::from(Ipv4Addr::UNSPECIFIED)),
        AddressFamily::Inet6 => (Family::V6, IpAddr::from(Ipv6Addr::UNSPECIFIED)),
        _ => return Ok(Vec::new()),
    };
    let mut table = u32::from(header.table);
    let mut metric = 0;
    let mut next_hops = Vec::new();
    for attribute in NlasIterator::new(&message[ROUTE_HEADER_LEN..]) {
        let attribute = attribute?;
        let value = attribute.value();
        match attribute.kind() {
            RTA_DST => destination = parse_ip(value)?,
            RTA_TABLE => table = parse_u32(value)?,
            RTA_PRIORITY => metric = parse_u32(value)?,
            RTA_OIF => next_hops.push(NextHop::Link(parse_u32(value)?)),
            RTA_MULTIPATH => next_hops.extend(multipath_hops(value)),
            _ => {}
        }
    }
    let prefix_len = header.destination_prefix_length;
    if !is_default(destination, prefix_len) {
        return Ok(Vec::new());
    }
    let next_hops = match header.kind {
        RouteType::Unicast if next_hops.is_empty() => vec![NextHop::Unnamed],
        RouteType::Unicast => next_hops,
        RouteType::BlackHole | RouteType::Unreachable | RouteType::Prohibit => {
            vec![NextHop::Rejected]
        }
        _ => return Ok(Vec::new()),
    };
    let table = (table != u32::from(RouteHeader::RT_TABLE_MAIN)).then_some(table);
    Ok(next_hops
        .into_iter()
        .map(|next_hop| DefaultRoute { family, prefix_len, table, metric, next_hop })
        .collect())
}

/// Reads a list of `struct rtnexthop`. Each has its length, two bytes of flags and weight, the
/// index of its link, and then attributes.
fn multipath_hops(mut list: &[u8]) -> impl Iterator<Item = NextHop> {
    std::iter::from_fn(move || {
        let [length @ .., _, _] = *list.first_chunk::<4>()?;
        let link = parse_u32(list.get(4..8)?).ok()?;
        let length = usize::from(u16::from_ne_bytes(length)).next_multiple_of(4);
        list = list.get(length.max(8)..).unwrap_or_default();
        Some(NextHop::Link(link))
    })
}
