//! A throwaway `nats-server` on a loopback port.

use std::net::TcpStream;
use std::sync::LazyLock;
use std::time::Duration;

use super::Guard;
use super::postgres::on_a_free_port;

pub(crate) struct NatsServer {
    pub(crate) guard: Guard,
    pub(crate) port: u16,
}

impl NatsServer {
    /// The server of all tests that do not stop or configure one.
    pub(crate) fn shared() -> &'static Self {
        static SHARED: LazyLock<NatsServer> =
            LazyLock::new(|| NatsServer::configured(|_| String::new()));
        &SHARED
    }

    /// `configure` gives the text of the configuration file, and may write other files beside it.
    pub(crate) fn configured(configure: impl FnOnce(&Guard) -> String) -> Self {
        let guard = Guard::new("kill -9 $server");
        guard.run("PATH=$PATH:/usr/sbin");
        assert!(guard.attempt("command -v nats-server"), "install Debian's `nats-server`");
        guard.write("nats.conf", &(configure(&guard) + "\n"));
        let port = on_a_free_port(&guard, |port| start(&guard, port));
        Self { guard, port }
    }

    pub(crate) fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    pub(crate) fn kill(&self) {
        self.guard.attempt("kill -9 $server; wait $server");
    }

    pub(crate) fn start(&self) {
        assert!(start(&self.guard, self.port), "it does not start:\n{}", self.guard.output());
    }
}

fn start(guard: &Guard, port: u16) -> bool {
    guard.run(&format!("nats-server -c nats.conf -a 127.0.0.1 -p {port} & server=$!"));
    while guard.attempt("kill -0 $server") {
        if TcpStream::connect(("127.0.0.1", port)).is_ok() {
            return true;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    false
}
