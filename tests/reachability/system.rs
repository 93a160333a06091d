//! The real source, against links and routes that each test makes in a namespace of its own.

use std::time::{Duration, Instant};
use std::{fs, thread};

use futures::FutureExt;
use workhive::reachability::{Cost, Reachability, Status, StatusStream, Transport};

use crate::common::runtime;
use crate::namespace::{Namespace, isolated};

const OFFLINE: Status = Status::unreachable();
const WIRED: Status = Status::reachable(Transport::Ethernet).with_cost(Cost::Unmetered);
/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Waits for the stream to be woken with its next status.
#[track_caller]
fn next(stream: &mut StatusStream) -> Status {
    let status = runtime().block_on(async {
        tokio::select! {
            biased;
            () = tokio::time::sleep(TIMEOUT) => None,
            status = stream.recv() => Some(status),
        }
    });
    status.expect("the change was not noticed")
}

/// Waits for something that the kernel gives no notice of.
#[track_caller]
fn until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < TIMEOUT, "the condition was never met");
        thread::yield_now();
    }
}

fn threads() -> usize {
    fs::read_dir("/proc/self/task").unwrap().count()
}

/// Makes the link `wan`, with an address and a default route.
fn connect(net: &Namespace) {
    net.add_cable("wan");
    net.ip("address add 192.0.2.2/24 dev wan");
    net.ip("route add default via 192.0.2.1");
    // The kernel reports a new carrier in its own time.
    until(|| Reachability::system().status() == WIRED);
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn a_link_is_followed_down_and_up_without_sending_a_packet() {
    isolated(|net| {
        net.ip("link set dev lo up");
        let network = Reachability::shared();
        let mut stream = network.watch();
        assert_eq!(next(&mut stream), OFFLINE);

        connect(net);
        assert_eq!(next(&mut stream), WIRED);
        assert_eq!(network.status(), WIRED);

        net.ip("link set dev wan down");
        assert_eq!(next(&mut stream), OFFLINE);
        assert_eq!(network.status(), OFFLINE);

        net.ip("link set dev wan up");
        net.ip("route add default via 192.0.2.1");
        assert_eq!(next(&mut stream), WIRED);

        assert_eq!(net.counter("Ip", "OutRequests"), 0);
        assert_eq!(fs::read_to_string("/sys/class/net/wan/statistics/tx_packets").unwrap(), "0\n");
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn no_socket_is_connected_to_find_the_way_out() {
    isolated(|net| {
        net.add_cable("wan");
        net.ip("address add 192.0.2.2/24 dev wan");
        // No rule selects this table, so the kernel would refuse, and count, an attempt to connect.
        net.ip("route add default via 192.0.2.1 table 100");
        until(|| Reachability::system().status() == WIRED);
        assert_eq!(net.counter("Ip", "OutNoRoutes"), 0);
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn a_change_of_route_alone_is_noticed() {
    isolated(|net| {
        connect(net);
        let mut stream = Reachability::system().watch();
        assert_eq!(next(&mut stream), WIRED);
        for _ in 0..2 {
            net.ip("route delete default");
            assert_eq!(next(&mut stream), OFFLINE);
            net.ip("route add default via 192.0.2.1");
            assert_eq!(next(&mut stream), WIRED);
        }
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn a_change_of_carrier_alone_is_noticed() {
    isolated(|net| {
        // A bridge has a carrier while it has a port, and no interface appears or goes with it.
        net.add_cable("port");
        net.ip("link add name wan type bridge mcast_snooping 0");
        net.ip("link set dev wan arp off multicast off addrgenmode none");
        net.ip("link set dev port master wan");
        net.ip("link set dev wan address 02:00:00:00:00:01 up");
        net.ip("address add 192.0.2.2/24 dev wan");
        net.ip("route add default via 192.0.2.1");
        until(|| Reachability::system().status() == WIRED);

        let mut stream = Reachability::system().watch();
        assert_eq!(next(&mut stream), WIRED);
        net.ip("link set dev port nomaster");
        assert_eq!(next(&mut stream), OFFLINE);
        net.ip("link set dev port master wan");
        assert_eq!(next(&mut stream), WIRED);
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn each_form_of_default_route_is_understood() {
    isolated(|net| {
        connect(net);
        net.ip("route delete default");
        net.ip("address add 2001:db8::2/64 dev wan nodad");
        let network = Reachability::system();
        for (route, expected) in [
            ("default dev wan", WIRED),
            ("default via 2001:db8::1", WIRED),
            ("2000::/3 via 2001:db8::1", WIRED),
            ("0.0.0.0/1 via 192.0.2.1", WIRED),
            ("default via 192.0.2.1 table 1000", WIRED),
            ("default nexthop via 192.0.2.1 nexthop via 192.0.2.3", WIRED),
            ("198.51.100.0/24 via 192.0.2.1", OFFLINE),
            ("blackhole default", OFFLINE),
            ("unreachable default", OFFLINE),
        ] {
            net.ip(&format!("route add {route}"));
            assert_eq!(network.status(), expected, "with {route}");
            net.ip(&format!("route delete {route}"));
            assert_eq!(network.status(), OFFLINE, "after {route}");
        }
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn a_routes_other_attributes_do_not_change_the_status() {
    isolated(|net| {
        connect(net);
        net.ip("route delete default");
        net.ip("address add 2001:db8::2/64 dev wan nodad");
        let network = Reachability::system();
        for attributes in [
            "via 192.0.2.1 congctl cubic",
            "via 192.0.2.1 congctl lock reno",
            "via 192.0.2.1 mtu lock 1400 advmss 1300 initcwnd 20 rto_min 50ms quickack 1",
            "via 192.0.2.1 features ecn fastopen_no_cookie 1 realm 7 src 192.0.2.2 proto 77",
            "via inet6 2001:db8::1 dev wan",
            "congctl cubic nexthop via 192.0.2.1 weight 3 nexthop via inet6 2001:db8::1 dev wan",
        ] {
            for (destination, expected) in [("198.51.100.0/24", OFFLINE), ("0.0.0.0/0", WIRED)] {
                net.ip(&format!("route add {destination} {attributes}"));
                assert_eq!(network.status(), expected, "with {destination} {attributes}");
                net.ip(&format!("route delete {destination}"));
            }
        }
        net.ip("route add 2001:db8:1::/48 via 2001:db8::1 congctl cubic pref high expires 600");
        assert_eq!(network.status(), OFFLINE);
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn the_system_is_watched_only_while_someone_listens() {
    isolated(|net| {
        let at_rest = threads();
        let unwatched = || net.subscriptions() == 0 && threads() == at_rest;
        let network = Reachability::system();
        let _manual = Reachability::manual(WIRED).watch();
        assert_eq!(network.status(), OFFLINE);
        assert!(unwatched());

        let first = network.watch();
        until(|| net.subscriptions() == 1);
        let mut second = network.watch();
        assert_eq!(next(&mut second), OFFLINE);
        drop(first);
        connect(net);
        assert_eq!(next(&mut second), WIRED);
        assert_eq!(net.subscriptions(), 1);

        drop(second);
        until(unwatched);

        net.ip("route delete default");
        let mut third = network.watch();
        assert_eq!(next(&mut third), OFFLINE);
        net.ip("route add default via 192.0.2.1");
        assert_eq!(next(&mut third), WIRED);
    });
}

#[test]
#[ignore = "needs root, to make a network namespace"]
fn an_override_suspends_the_watch_and_hides_the_system() {
    isolated(|net| {
        let wifi = Status::reachable(Transport::Wifi);
        let network = Reachability::system();
        let mut stream = network.watch();
        assert_eq!(next(&mut stream), OFFLINE);
        until(|| net.subscriptions() == 1);

        network.set_override(Some(wifi));
        assert_eq!(next(&mut stream), wifi);
        until(|| net.subscriptions() == 0);
        connect(net);
        assert_eq!(network.status(), wifi);

        network.set_override(None);
        assert_eq!(stream.recv().now_or_never(), Some(WIRED));
        net.ip("link set dev wan down");
        assert_eq!(next(&mut stream), OFFLINE);
    });
}
