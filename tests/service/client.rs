//! As much of an HTTP/1.1 client as the tests need. Sending and reading are apart, so that a test
//! can stall or hang up between them.

use std::io;
use std::net::SocketAddr;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::common::unstuck;

pub(crate) struct Client(BufReader<TcpStream>);

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: u16,
    /// The status line and the headers, in lower case.
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Answer {
    #[track_caller]
    pub(crate) fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        serde_json::from_str(&self.body).unwrap()
    }

    #[track_caller]
    pub(crate) fn assert_is(&self, status: u16, part: &str) {
        assert!(self.status == status && self.body.contains(part), "{self:?} for {part:?}");
    }
}

pub(crate) fn request(method: &str, path: &str, body: &str) -> String {
    let length = body.len();
    format!(
        "{method} {path} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n\
         content-length: {length}\r\n\r\n{body}"
    )
}

pub(crate) fn deposit(account: &str, id: &str, amount: i64) -> String {
    let path = format!("/accounts/{account}/deposits/{id}");
    request("PUT", &path, &format!(r#"{{"amount": {amount}}}"#))
}

impl Client {
    pub(crate) async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(TcpStream::connect(address).await.unwrap()))
    }

    pub(crate) async fn send(&mut self, text: &str) -> io::Result<()> {
        self.0.write_all(text.as_bytes()).await
    }

    /// Reads one response. A streamed body is left to [`event`](Self::event).
    pub(crate) async fn answer(&mut self) -> io::Result<Answer> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            head += &self.line().await?.to_lowercase();
        }
        let status = head.split(' ').nth(1).unwrap().parse().unwrap();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let body = self.text(length.map_or(0, |length| length.parse().unwrap())).await?;
        Ok(Answer { status, head, body })
    }

    /// The next event's data, or `None` at the stream's proper end. A broken stream is a panic.
    pub(crate) async fn event(&mut self) -> Option<Value> {
        loop {
            let length = usize::from_str_radix(self.line().await.unwrap().trim(), 16).unwrap();
            let chunk = self.text(length + 2).await.unwrap();
            if length == 0 {
                return None;
            } else if !chunk.starts_with(':') {
                let data = chunk.strip_prefix("event: deposit\ndata: ").unwrap();
                return Some(serde_json::from_str(data).unwrap());
            }
        }
    }

    /// Returns once the server has closed its side too, and so has dropped the route's future.
    pub(crate) async fn hang_up(mut self) {
        self.0.shutdown().await.unwrap();
        self.answer().await.unwrap_err();
    }

    async fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        match unstuck(self.0.read_line(&mut line)).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(line),
        }
    }

    async fn text(&mut self, length: usize) -> io::Result<String> {
        let mut bytes = vec![0; length];
        unstuck(self.0.read_exact(&mut bytes)).await?;
        Ok(String::from_utf8(bytes).unwrap())
    }
}
