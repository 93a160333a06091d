//! A throwaway PostgreSQL server on a loopback port.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use super::Guard;

/// Nothing here cuts the power, so `fsync` can be off even where the server is made to crash.
const SETTINGS: &str = "
    listen_addresses = '127.0.0.1'
    unix_socket_directories = ''
    max_connections = 400
    shared_buffers = 64MB
    dynamic_shared_memory_type = mmap
    fsync = off
    deadlock_timeout = 200ms
";

#[derive(Clone)]
pub(crate) struct Cluster {
    pub(crate) guard: Arc<Guard>,
    pub(crate) port: u16,
    pub(crate) password: String,
}

impl Cluster {
    /// The cluster shared by all tests that do not stop or reconfigure the server.
    pub(crate) fn shared() -> &'static Self {
        static SHARED: LazyLock<Cluster> = LazyLock::new(Cluster::new);
        &SHARED
    }

    pub(crate) fn new() -> Self {
        Self::prepared_by(|_| {})
    }

    /// `prepare` may change the folder `data` before the server starts.
    pub(crate) fn prepared_by(prepare: impl FnOnce(&Guard)) -> Self {
        let guard = Guard::unprivileged("pg_ctl stop -D data -m immediate");
        let password = format!("secret{:016x}", fastrand::u64(..));
        guard.run(&format!("PATH='{}':$PATH", binaries().display()));
        guard.write("password", &password);
        // In a debug build, SCRAM would take most of the time of every test.
        guard.run("initdb -D data -U postgres --pwfile password -A password -E UTF8 --locale C -N");
        guard.write("data/postgresql.conf", SETTINGS);
        prepare(&guard);
        let port = on_a_free_port(&guard, |port| guard.attempt(&start(port)));
        Self { guard: Arc::new(guard), port, password }
    }

    pub(crate) fn url(&self) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{}/postgres", self.password, self.port)
    }

    /// Stops the server cleanly, as an administrator would.
    pub(crate) async fn stop(&self) {
        self.run("pg_ctl stop -D data -m fast".to_owned()).await;
    }

    /// Stops the server without a checkpoint, so that it has to recover.
    pub(crate) async fn crash(&self) {
        self.run("pg_ctl stop -D data -m immediate".to_owned()).await;
    }

    pub(crate) async fn start(&self) {
        self.run(start(self.port)).await;
    }

    async fn run(&self, command: String) {
        let guard = self.guard.clone();
        tokio::task::spawn_blocking(move || guard.run(&command)).await.unwrap();
    }
}

fn start(port: u16) -> String {
    format!("pg_ctl start -D data -o '-p {port}'")
}

/// Returns the port on which `start` has succeeded. The port lies below the system's ephemeral
/// range, so no client takes it while the server is down.
pub(super) fn on_a_free_port(guard: &Guard, start: impl Fn(u16) -> bool) -> u16 {
    let ports = std::iter::repeat_with(|| fastrand::u16(10_000..30_000));
    let free = ports.filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok());
    let port = free.take(3).find(|&port| start(port));
    port.unwrap_or_else(|| panic!("the server does not start:\n{}", guard.output()))
}

/// The folder with the programs of the newest installed PostgreSQL.
fn binaries() -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let servers = versions.filter(|version| version.path().join("bin/initdb").exists());
    let newest = servers.max_by_key(|version| version.file_name().to_str()?.parse::<u32>().ok());
    newest
        .expect("no server in /usr/lib/postgresql; install Debian's `postgresql`")
        .path()
        .join("bin")
}
