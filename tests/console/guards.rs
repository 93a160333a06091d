//! Who may read and act.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const PAUSE: &str = "/?act=pause&kind=*";

async fn status(console: &Console, request: http::request::Builder) -> u16 {
    send(console, request).await.status().as_u16()
}

#[tokio::test]
async fn it_is_read_only_unless_actions_are_allowed_and_an_action_is_a_post() {
    let scheduler = Scheduler::in_memory().await.unwrap();
    let console = Console::new().scheduler(scheduler.clone()).authorize(async |_| Permission::Act);
    assert_eq!(read(&console, "session").await["may_act"], false);
    assert_eq!(status(&console, Request::post(PAUSE)).await, 403);
    let console = console.allow_actions();
    for request in
        [Request::get(PAUSE), Request::head(PAUSE), Request::put(PAUSE), Request::options(PAUSE)]
    {
        assert_eq!(status(&console, request).await, 405);
    }
    assert_eq!(scheduler.pauses().await.unwrap(), []);
    assert_eq!(status(&console, Request::post(PAUSE)).await, 200);
    assert_eq!(scheduler.pauses().await.unwrap(), [Pause::All]);
}

#[tokio::test]
async fn an_action_from_another_origin_is_refused() {
    let console = Console::new().scheduler(Scheduler::in_memory().await.unwrap()).allow_actions();
    for (header, value, expected) in [
        ("sec-fetch-site", "same-origin", 200),
        ("sec-fetch-site", "same-site", 403),
        ("sec-fetch-site", "cross-site", 403),
        ("origin", "http://app.test:8080", 200),
        ("origin", "http://app.test", 403),
        ("origin", "http://app.test:8080.evil.test", 403),
        ("origin", "http://evil.test:8080", 403),
        ("origin", "null", 403),
        ("origin", "", 403),
    ] {
        let request = Request::post(PAUSE).header("host", "app.test:8080").header(header, value);
        assert_eq!(status(&console, request).await, expected, "{header}: {value}");
    }
}

#[tokio::test]
async fn the_hook_decides_for_every_request() {
    let console = Console::new().scheduler(Scheduler::in_memory().await.unwrap()).allow_actions();
    let console = console.authorize(async |request| *request.extensions.get().unwrap());
    // What one viewer has read must not be given to another who may not read.
    for (permission, reading, acting) in
        [(Permission::Act, 200, 200), (Permission::Read, 200, 403), (Permission::Deny, 403, 403)]
    {
        for url in ["/", "/?file=script", "/?read=overview"] {
            assert_eq!(status(&console, Request::get(url).extension(permission)).await, reading);
        }
        assert_eq!(status(&console, Request::post(PAUSE).extension(permission)).await, acting);
    }
}

#[tokio::test]
async fn a_token_is_a_bearer_token_or_a_password() {
    let with = |value| Request::get("/").header("authorization", value);
    let console = Console::new().token("se:same");
    // The two in base 64 are `anyone:se:same` and `se:same`.
    for (value, expected) in [
        ("Bearer se:same", 200),
        ("basic YW55b25lOnNlOnNhbWU=", 200),
        ("Basic c2U6c2FtZQ==", 401),
        ("Bearer se:sam", 401),
        ("Bearer ", 401),
    ] {
        assert_eq!(status(&console, with(value)).await, expected, "{value}");
    }
    assert!(send(&console, Request::get("/")).await.headers().contains_key("www-authenticate"));
    assert_eq!(status(&Console::new().token(""), with("Bearer ")).await, 401);
    assert!(!format!("{console:?}").contains("same"));
}

#[tokio::test]
async fn standing_alone_it_checks_the_host_and_keeps_to_loopback() {
    for console in [Console::new(), Console::new().token("")] {
        assert_says(console.bind(([0, 0, 0, 0], 0)).await.unwrap_err(), "needs a token");
    }
    let server = Console::new().allow_host("ops.test").bind(([127, 0, 0, 1], 0)).await.unwrap();
    let address = server.address();
    tokio::spawn(server.run());
    for (host, expected) in [
        ("localhost:9", "200"),
        ("127.0.0.1", "200"),
        ("[::1]:9", "200"),
        ("OPS.test:9", "200"),
        ("evil.test", "403"),
        ("localhost.evil.test", "403"),
        ("127.0.0.1.evil.test", "403"),
        ("", "403"),
    ] {
        let (mut stream, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
        stream
            .write_all(format!("GET / HTTP/1.0\r\nHost: {host}\r\n\r\n").as_bytes())
            .await
            .unwrap();
        stream.read_to_string(&mut answer).await.unwrap();
        assert_eq!(answer.split(' ').nth(1), Some(expected), "{host}");
    }
}

#[tokio::test]
async fn every_answer_has_the_policy_and_bad_input_is_named() {
    let console = Console::new().scheduler(Scheduler::in_memory().await.unwrap());
    let long = format!("/?read=list&tag={}", "a".repeat(9_000));
    for (url, status, part) in [
        ("/any/path", 200, "<!doctype html>"),
        ("/?file=../Cargo.toml", 404, "no such file"),
        ("/?read=actors/groups", 404, "no hive"),
        ("/?read=list&state=lost", 400, "not a state"),
        ("/?read=list&tag=%00", 400, "NUL"),
        ("/?read=work&id=seven", 400, "not the id"),
        ("/?read=work&id=7", 404, "no work 7"),
        (&long, 414, "8192 bytes"),
    ] {
        let response = send(&console, Request::get(url)).await;
        assert_eq!(response.status(), status, "{url}");
        assert_says(response.body(), part);
        let policy = response.headers()["content-security-policy"].to_str().unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    }
}
