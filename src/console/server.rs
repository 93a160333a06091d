//! The console on a port of its own.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::guard::check_host;
use super::handle::Console;
use super::response::Problem;

/// Further connections wait until one of these has ended.
const MOST_CONNECTIONS: usize = 256;

/// The pause after a failure to accept, as when the process is out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

impl Console {
    /// Listens on `address`, for a program that has no router to mount the console in.
    ///
    /// The server speaks plain HTTP. It answers only requests for `localhost`, an IP address or a
    /// name that is [allowed](Self::allow_host), so that no web site can reach it through a
    /// visitor's browser.
    ///
    /// ```
    /// use workhive::Hive;
    /// use workhive::console::Console;
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
    /// let server = Console::new().hive(Hive::current()).bind(([127, 0, 0, 1], 0)).await?;
    /// println!("the console is at http://{}", server.address());
    /// tokio::spawn(server.run());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If the address is not loopback and the console has no [token](Self::token), or the address
    /// cannot be bound.
    pub async fn bind(self, address: impl Into<SocketAddr>) -> io::Result<Server> {
        let address = address.into();
        if !address.ip().to_canonical().is_loopback()
            && self.token.as_ref().is_none_or(|it| it.is_empty())
        {
            let message =
                format!("{address} is not a loopback address, so the console needs a token");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        let listener = TcpListener::bind(address).await?;
        Ok(Server { address: listener.local_addr()?, listener, console: self })
    }
}

/// A console that listens on a port. Made by [`Console::bind`], which has an example.
#[derive(Debug)]
#[must_use = "a server answers nobody until it is run"]
pub struct Server {
    address: SocketAddr,
    listener: TcpListener,
    console: Console,
}

impl Server {
    /// Where it listens, with the port that the system chose if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Answers requests, and never returns. Dropping the future closes the port and every
    /// connection.
    pub async fn run(self) {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = connections.join_next() => {}
                accepted = self.listener.accept(), if connections.len() < MOST_CONNECTIONS => {
                    match accepted {
                        Ok((stream, _)) => _ = connections.spawn(serve(self.console.clone(), stream)),
                        Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
                    }
                }
            }
        }
    }
}

async fn serve(console: Console, stream: TcpStream) {
    let console = &console;
    let service = service_fn(|request: Request<Incoming>| async move {
        let (request, _) = request.into_parts();
        let answer = match check_host(&request, &console.hosts) {
            Ok(()) => console.answer(request).await,
            Err(problem) => Err(problem),
        };
        Ok::<_, Infallible>(answer.unwrap_or_else(Problem::into_response))
    });
    // With a timer, hyper closes a connection that sends no request for 30 seconds.
    let mut http = http1::Builder::new();
    let _ = http.timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service).await;
}
