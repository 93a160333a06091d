//! A TCP proxy to a server on loopback, which a test can make silent.

use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, watch};

/// Texts, each with a replacement that is no longer, and is padded with spaces.
pub(crate) type Edits = &'static [(&'static str, &'static str)];

pub(crate) struct Proxy {
    pub(crate) port: u16,
    /// Towards the server, and towards the client.
    is_silent: watch::Sender<[bool; 2]>,
    on_reset: Arc<Notify>,
}

impl Proxy {
    /// It runs until the runtime ends.
    pub(crate) async fn to(server: u16) -> Self {
        Self::editing(server, &[]).await
    }

    /// Makes `edits` in what clients send.
    pub(crate) async fn editing(server: u16, edits: Edits) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let proxy =
            Self { port, is_silent: watch::Sender::new([false; 2]), on_reset: Arc::default() };
        let (is_silent, on_reset) = (proxy.is_silent.subscribe(), proxy.on_reset.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(join(client, server, edits, is_silent.clone(), on_reset.clone()));
            }
        });
        proxy
    }

    /// Holds back all bytes, and leaves the connections open.
    pub(crate) fn cut(&self) {
        self.is_silent.send_replace([true; 2]);
    }

    pub(crate) fn cut_towards_the_server(&self) {
        self.is_silent.send_replace([true, false]);
    }

    /// What was held back arrives late, or with `lose` is lost with its connection.
    pub(crate) fn mend(&self, lose: bool) {
        if lose {
            self.on_reset.notify_waiters();
        }
        self.is_silent.send_replace([false; 2]);
    }
}

async fn join(
    mut client: TcpStream,
    server: u16,
    edits: Edits,
    is_silent: watch::Receiver<[bool; 2]>,
    on_reset: Arc<Notify>,
) {
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", server)).await else { return };
    let _ = client.set_nodelay(true).and(server.set_nodelay(true));
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    tokio::select! {
        biased;
        () = on_reset.notified() => {}
        _ = forward(from_client, to_server, edits, is_silent.clone(), 0) => {}
        _ = forward(from_server, to_client, &[], is_silent, 1) => {}
    }
}

async fn forward(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    edits: Edits,
    mut is_silent: watch::Receiver<[bool; 2]>,
    direction: usize,
) -> Option<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer).await.ok().filter(|length| *length > 0);
        is_silent.wait_for(|is_silent| !is_silent[direction]).await.ok()?;
        let bytes = &mut buffer[..length?];
        for (text, replacement) in edits {
            if let Some(at) = bytes.windows(text.len()).position(|it| it == text.as_bytes()) {
                let padded = format!("{replacement:width$}", width = text.len());
                bytes[at..][..text.len()].copy_from_slice(padded.as_bytes());
            }
        }
        to.write_all(bytes).await.ok()?;
    }
}
