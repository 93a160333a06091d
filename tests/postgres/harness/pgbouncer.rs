//! A throwaway PgBouncer in transaction mode.

use super::cluster::on_a_free_port;
use super::{Cluster, Guard};

pub(crate) struct PgBouncer {
    _guard: Guard,
    pub(crate) port: u16,
}

impl PgBouncer {
    /// Starts PgBouncer in front of `cluster`. `settings` are extra lines for its configuration
    /// file.
    pub(crate) fn before(cluster: &Cluster, settings: &str) -> Self {
        let guard = Guard::unprivileged("kill -KILL $bouncer; wait");
        guard.run("PATH=$PATH:/usr/sbin");
        assert!(guard.attempt("command -v pgbouncer"), "install Debian's `pgbouncer`");
        guard.write("users", &format!("\"postgres\" \"{}\"\n", cluster.password));
        let port = on_a_free_port(&guard, |port| {
            let lines = [
                "[databases]",
                &format!("* = host=127.0.0.1 port={}", cluster.port),
                "[pgbouncer]",
                "listen_addr = 127.0.0.1",
                &format!("listen_port = {port}"),
                "unix_socket_dir =",
                "auth_type = plain",
                "auth_file = users",
                "pool_mode = transaction",
                "max_client_conn = 400",
                settings,
            ];
            guard.write("bouncer.ini", &(lines.join("\n") + "\n"));
            guard.run(": >log; pgbouncer bouncer.ini 2>log & bouncer=$!");
            guard.run("until grep -q 'process up' log || ! kill -0 $bouncer; do sleep 0.01; done");
            guard.attempt("cat log; grep -q 'process up' log")
        });
        Self { _guard: guard, port }
    }
}
