//! A TCP proxy in front of the server, which injects a fault when a given text passes through it.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

use super::Db;

/// The `COMMIT` statement with its terminator, so that it does not match `READ COMMITTED`.
pub(crate) const COMMIT: &str = "COMMIT\0";

#[derive(Clone, Copy)]
pub(crate) enum Fault {
    /// The connection is closed.
    Cut,
    /// Every connection made so far stays open and says nothing, as after a fail-over.
    Silence,
    /// As `Silence`, and later connections are silent too, as if the client were frozen.
    Freeze,
}

pub(crate) struct Proxy {
    pub(crate) url: String,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    trap: Mutex<Option<Trap>>,
    accepted: AtomicUsize,
    /// How many connections are silent, counted from the first.
    silent: AtomicUsize,
}

struct Trap {
    text: &'static str,
    fault: Fault,
    sprung: oneshot::Sender<()>,
}

impl Proxy {
    /// Starts a proxy in front of the server of `db`. It runs until the runtime ends.
    pub(crate) async fn before(db: &Db) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = db.url_through(listener.local_addr().unwrap().port());
        let (state, options) = (Arc::<State>::default(), db.options());
        let shared = state.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect((options.get_host(), options.get_port())).await;
                tokio::spawn(shared.clone().join(client, server.unwrap()));
            }
        });
        Self { url, state }
    }

    /// Injects `fault` when either side next sends `text`, which the other side never receives. The
    /// future resolves once that has happened.
    pub(crate) fn trap(
        &self,
        text: &'static str,
        fault: Fault,
    ) -> impl Future<Output = ()> + use<> {
        let (sprung, has_sprung) = oneshot::channel();
        *self.state.trap.lock() = Some(Trap { text, fault, sprung });
        async { has_sprung.await.unwrap() }
    }
}

impl State {
    async fn join(self: Arc<Self>, mut client: TcpStream, mut server: TcpStream) {
        let number = self.accepted.fetch_add(1, SeqCst);
        client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
        let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
        tokio::select! {
            _ = self.forward(number, from_client, to_server) => {}
            _ = self.forward(number, from_server, to_client) => {}
        }
    }

    async fn forward(
        &self,
        number: usize,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) -> std::io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let length = from.read(&mut buffer).await.unwrap_or(0);
            let said = String::from_utf8_lossy(&buffer[..length]);
            let trap = self.trap.lock().take_if(|trap| said.contains(trap.text));
            if let Some(Trap { fault, sprung, .. }) = trap {
                let _ = sprung.send(());
                match fault {
                    Fault::Cut => return Ok(()),
                    Fault::Silence => self.silent.store(self.accepted.load(SeqCst), SeqCst),
                    Fault::Freeze => self.silent.store(usize::MAX, SeqCst),
                }
            }
            if number < self.silent.load(SeqCst) {
                return pending().await;
            }
            if length == 0 {
                return Ok(());
            }
            to.write_all(&buffer[..length]).await?;
        }
    }
}
