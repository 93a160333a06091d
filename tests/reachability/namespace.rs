//! Runs a test in a network namespace of its own.

use std::process::Command;
use std::{env, fs};

use crate::common::child::{report_finished, rerun_unshared};

/// Set in the child process, to the namespaces that its parent is in.
const PARENT: &str = "WORKHIVE_TEST_PARENT_NAMESPACES";

/// Proof of being in a private namespace, and the only way to change its network.
pub(crate) struct Namespace(());

/// Runs the calling test again in a child process with an empty network, and there calls `test`.
pub(crate) fn isolated(test: impl FnOnce(&Namespace)) {
    let own = ["net", "mnt"].map(|kind| {
        fs::read_link(format!("/proc/self/ns/{kind}")).unwrap().to_str().unwrap().to_owned()
    });
    match env::var(PARENT) {
        Ok(parent) => {
            assert!(own.iter().all(|own| !parent.contains(own)), "still in {parent}");
            test(&Namespace::prepare());
            report_finished();
        }
        Err(_) => rerun_unshared(&["--net", "--mount"], &[(PARENT, own.join(" ").as_ref())]),
    }
}

impl Namespace {
    fn prepare() -> Self {
        // `/sys/class/net` shows the namespace that it was mounted in.
        run("mount", "-t sysfs sysfs /sys");
        Self(())
    }

    pub(crate) fn ip(&self, arguments: &str) {
        run("ip", arguments);
    }

    /// Makes a link that is up and has a carrier, but no address. Its far end is `{name}-peer`.
    pub(crate) fn add_cable(&self, name: &str) {
        self.ip(&format!("link add name {name} type veth peer name {name}-peer"));
        for end in [name, &format!("{name}-peer")] {
            // With neither neighbour discovery nor a link-local address, the kernel sends nothing.
            self.ip(&format!("link set dev {end} arp off multicast off addrgenmode none"));
            self.ip(&format!("link set dev {end} up"));
        }
    }

    /// The counter `name` of the kernel's statistics for this namespace, such as `Ip`
    /// `OutRequests`.
    pub(crate) fn counter(&self, protocol: &str, name: &str) -> u64 {
        let table = fs::read_to_string("/proc/self/net/snmp").unwrap();
        let mut rows = table.lines().filter_map(|row| row.strip_prefix(&format!("{protocol}: ")));
        let (names, values) = (rows.next().unwrap(), rows.next().unwrap());
        let column = names.split(' ').position(|column| column == name).unwrap();
        values.split(' ').nth(column).unwrap().parse().unwrap()
    }

    /// How many sockets in this namespace have asked the kernel for notice of network changes.
    pub(crate) fn subscriptions(&self) -> usize {
        let table = fs::read_to_string("/proc/self/net/netlink").unwrap();
        let rows = table.lines().skip(1).map(|row| row.split_whitespace().collect::<Vec<_>>());
        rows.filter(|row| matches!(row[..], [_, "0", _, groups, ..] if groups != "00000000"))
            .count()
    }
}

fn run(program: &str, arguments: &str) {
    let output = Command::new(program)
        .args(arguments.split(' '))
        .output()
        .unwrap_or_else(|error| panic!("this test needs `{program}`: {error}"));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "`{program} {arguments}` failed: {stderr}");
}
