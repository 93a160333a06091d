//! The chat server, over loopback sockets.

#[path = "../../examples/chat/connection.rs"]
mod connection;
#[path = "../../examples/chat/lines.rs"]
mod lines;
#[path = "../../examples/chat/room.rs"]
mod room;

use std::net::SocketAddr;
use std::process::Stdio;
use std::sync::LazyLock;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::{TcpListener, TcpStream};
use tokio::process::{Child, ChildStdout, Command};
use tokio::time;
use workhive::Hive;

use crate::common::child::line_after;
use crate::common::{HOUR, assert_says, example, unstuck};

struct Server {
    address: SocketAddr,
    process: Child,
    printed: Lines<BufReader<ChildStdout>>,
}

fn command() -> Command {
    static PROGRAM: LazyLock<String> = LazyLock::new(|| example::build("chat"));
    let mut command = Command::new(&*PROGRAM);
    command.stdout(Stdio::piped()).kill_on_drop(true);
    command
}

impl Server {
    async fn start() -> Self {
        let mut process = command().spawn().unwrap();
        let mut printed = BufReader::new(process.stdout.take().unwrap()).lines();
        let address = unstuck(line_after(&mut printed, "listening on ")).await.unwrap();
        Self { address: address.parse().unwrap(), process, printed }
    }

    async fn join(&self, room: &str, name: &str) -> Client {
        let mut client = Client::connect(self.address).await;
        client.join(room, name).await;
        client
    }

    /// Sends the signal, checks that the server exits with 0, and gives its last line.
    async fn stop(mut self, signal: &str) -> String {
        let kill = format!("kill -{signal} {}", self.process.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
        assert_eq!(unstuck(self.process.wait()).await.unwrap().code(), Some(0));
        self.printed.next_line().await.unwrap().unwrap()
    }
}

struct Client(BufReader<TcpStream>);

impl Client {
    async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).await.unwrap()))
    }

    async fn join(&mut self, room: &str, name: &str) {
        assert_says(self.next().await.unwrap(), "type a room and your name");
        self.say(format!("{room} {name}")).await;
        self.hears(&format!("* {name} joined")).await;
    }

    async fn say(&mut self, line: impl AsRef<[u8]>) {
        unstuck(self.0.write_all(&[line.as_ref(), b"\n"].concat())).await.unwrap();
    }

    /// The next line, or `None` if the server has closed the connection.
    async fn next(&mut self) -> Option<String> {
        let mut line = String::new();
        unstuck(self.0.read_line(&mut line)).await.unwrap();
        line.strip_suffix('\n').map(str::to_owned)
    }

    async fn hears(&mut self, line: &str) {
        assert_eq!(self.next().await.as_deref(), Some(line));
    }
}

#[tokio::test]
async fn a_line_reaches_its_own_room_and_no_other() {
    let server = Server::start().await;
    let mut ada = server.join("tea", "ada").await;
    let mut bob = server.join("tea", "bob").await;
    let mut eve = server.join("cake", "eve").await;
    ada.hears("* bob joined").await;

    ada.say("hello").await;
    ada.hears("ada: hello").await;
    bob.hears("ada: hello").await;
    eve.say("anyone?").await;
    eve.hears("eve: anyone?").await;
    bob.say("hello too").await;
    ada.hears("bob: hello too").await;
}

#[tokio::test]
async fn a_member_leaves_after_its_last_line_and_frees_its_name() {
    let server = Server::start().await;
    let mut ada = server.join("tea", "ada").await;
    let mut bob = server.join("tea", "bob").await;
    bob.0.write_all(b"bye, with no line break").await.unwrap();
    bob.0.shutdown().await.unwrap();

    bob.hears("bob: bye, with no line break").await;
    assert_eq!(bob.next().await, None);
    for line in ["* bob joined", "bob: bye, with no line break", "* bob left"] {
        ada.hears(line).await;
    }
    server.join("tea", "bob").await;
}

#[tokio::test]
async fn a_member_whose_connection_is_reset_leaves() {
    let server = Server::start().await;
    let mut ada = server.join("tea", "ada").await;
    let bob = server.join("tea", "bob").await;
    bob.0.get_ref().set_zero_linger().unwrap();
    drop(bob);
    ada.hears("* bob joined").await;
    ada.hears("* bob left").await;
}

#[tokio::test]
async fn a_bad_or_taken_name_is_refused_and_the_client_may_try_again() {
    let server = Server::start().await;
    let _ada = server.join("tea", "ada").await;
    let mut other = Client::connect(server.address).await;
    other.next().await;
    for line in ["", "tea", "tea ", "tea *", "tea a b", "tea \x1b[2J", "tea abcdefghijklmnopqrstu"]
    {
        other.say(line).await;
        other.hears("! type a room and your name, each of 1 to 20 letters or digits").await;
    }
    other.say("tea ada").await;
    other.hears("! the name ada is taken").await;
    other.say("tea zoë\r").await;
    other.hears("* zoë joined").await;
}

#[tokio::test]
async fn a_bad_line_is_answered_and_reaches_nobody_else() {
    let server = Server::start().await;
    let mut ada = server.join("tea", "ada").await;
    let mut bob = server.join("tea", "bob").await;
    for length in [1025, 1_000_000] {
        bob.say("x".repeat(length)).await;
        bob.hears("! that line is longer than 1024 bytes").await;
    }
    bob.say(b"caf\xe9").await;
    bob.hears("! that line is not valid UTF-8").await;

    bob.say("x".repeat(1024)).await;
    ada.hears("* bob joined").await;
    ada.hears(&format!("bob: {}", "x".repeat(1024))).await;
}

#[tokio::test]
async fn control_characters_are_replaced() {
    let server = Server::start().await;
    let mut ada = server.join("tea", "ada").await;
    let mut bob = server.join("tea", "bob").await;
    bob.say("\x1b[2J \r* ada left \x07\0\x7f \u{9b}1m \u{202e}\u{2028} é").await;
    ada.hears("* bob joined").await;
    ada.hears("bob: �[2J �* ada left ��� �1m �� é").await;
}

#[tokio::test]
async fn a_client_that_never_reads_holds_up_nobody_and_is_disconnected() {
    let server = Server::start().await;
    let mut stuck = server.join("tea", "stuck").await;
    let mut bob = server.join("tea", "bob").await;
    let mut ada = server.join("tea", "ada").await;
    bob.hears("* ada joined").await;

    // 40 MB, where the buffers of a socket hold about 4 MB on Linux.
    let mut notices = Vec::new();
    for batch in 0..200 {
        let lines = Vec::from_iter((0..200).map(|line| format!("{batch:500}{line:500}")));
        ada.say(lines.join("\n")).await;
        for client in [&mut ada, &mut bob] {
            for line in &lines {
                let mut heard = client.next().await.unwrap();
                if heard.starts_with('*') {
                    notices.push(heard);
                    heard = client.next().await.unwrap();
                }
                assert_eq!(heard.strip_prefix("ada: "), Some(line.as_str()));
            }
        }
    }
    assert_eq!(notices, ["* stuck left"; 2]);
    while stuck.next().await.is_some() {}
}

#[tokio::test]
async fn a_signal_closes_the_connections_and_stops_the_server() {
    for signal in ["TERM", "INT"] {
        let server = Server::start().await;
        let mut ada = server.join("tea", "ada").await;
        assert_eq!(server.stop(signal).await, "stopped, with 0 cut off");
        assert_eq!(ada.next().await, None);
    }
}

#[tokio::test]
async fn a_stuck_client_does_not_keep_the_server_from_stopping() {
    let server = Server::start().await;
    let line = "x".repeat(1000);
    let _first = server.join("tea", "first").await;
    let mut ada = server.join("tea", "ada").await;
    for _ in 0..512 {
        ada.say(&line).await;
        ada.next().await;
    }

    // Neither reads. When the first has a full mailbox, the second is stuck with half of one.
    let _second = server.join("tea", "second").await;
    unstuck(async {
        while ada.next().await.unwrap() != "* first left" {
            ada.say(&line).await;
        }
    })
    .await;
    assert_eq!(server.stop("TERM").await, "stopped, with 1 cut off");
}

#[tokio::test]
async fn a_bad_port_is_refused() {
    let run = unstuck(command().arg("65536").output()).await.unwrap();
    assert_eq!(run.status.code(), Some(1));
    assert_says(String::from_utf8_lossy(&run.stderr), "from 0 to 65535");
}

/// Runs in this process, where the clock can be moved.
#[tokio::test]
async fn a_room_stays_while_it_has_a_silent_member_and_ends_once_it_is_empty() {
    async fn skip_an_hour() {
        time::pause();
        time::sleep(HOUR).await;
        time::resume();
    }

    let (rooms, listener) = (room::registry(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let mut ada = Client::connect(listener.local_addr().unwrap()).await;
    connection::serve(listener.accept().await.unwrap().0, rooms.clone());
    ada.join("tea", "ada").await;

    skip_an_hour().await;
    ada.say("still here").await;
    ada.hears("ada: still here").await;

    ada.0.shutdown().await.unwrap();
    assert_eq!((ada.next().await, rooms.len()), (None, 1));
    skip_an_hour().await;
    assert_eq!((rooms.len(), Hive::current().snapshot().len()), (0, 0));
}
