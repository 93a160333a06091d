//! What each route answers when all is well, and to bad input.

use serde_json::json;

use crate::client::request;
use crate::common::{assert_says, unstuck};
use crate::server::{Server, command, until};
use crate::store::{LEDGER, Store};

#[tokio::test]
async fn deposits_add_up_for_each_account_and_get_receipts() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    assert_eq!(server.address.ip().to_string(), "127.0.0.1");
    server.get("/accounts/alice").await.assert_is(404, "no such account");

    server.deposit("alice", "a", 5).await.json(201);
    server.deposit("bob", "a", 100).await.json(201);
    assert_eq!(
        server.deposit("alice", "b", 7).await.json(201),
        json!({"account": "alice", "id": "b", "number": 2, "amount": 7, "balance": 12, "receipt": null})
    );
    let totals = server.get("/accounts/alice").await.json(200);
    assert_eq!(totals, json!({"balance": 12, "deposits": 2}));
    server.get("/accounts/bob/deposits/b").await.assert_is(404, "no such deposit");

    until(async || store.receipts_owed() == 0).await;
    let deposit = server.get("/accounts/alice/deposits/b").await.json(200);
    assert_eq!(deposit["receipt"], "alice paid in 7, and has 12");
}

#[tokio::test]
async fn a_deposit_that_is_sent_twice_is_paid_in_once() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    server.deposit("alice", "a", 5).await.json(201);
    assert_eq!(server.deposit("alice", "a", 5).await.json(200)["number"], 1);
    server.deposit("alice", "a", 6).await.assert_is(409, "another amount");
    assert_eq!(server.balance("alice").await, 5);
}

#[tokio::test]
async fn bad_input_is_explained_and_changes_nothing() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    server.deposit("rich", "a", i64::MAX).await.json(201);
    server.deposit("rich", "b", 1).await.assert_is(422, "too large");

    for name in ["a%2Fb", "a%00", "a%0Ab", "%C3%A9", &"x".repeat(65)] {
        server.deposit(name, "a", 1).await.assert_is(400, "1 to 64 ASCII letters");
        server.deposit("alice", name, 1).await.assert_is(400, "1 to 64 ASCII letters");
    }
    server.deposit("%FF", "a", 1).await.assert_is(400, "UTF-8");
    for (body, status, why) in [
        (r#"{"amount": 0}"#, 422, "at least 1"),
        (r#"{"amount": -5}"#, 422, "at least 1"),
        (r#"{"amount": 1.5}"#, 422, "amount: invalid type"),
        (r#"{"amuont": 1}"#, 422, "unknown field `amuont`"),
        ("{", 400, "JSON"),
        (&" ".repeat(2000), 413, "length limit"),
    ] {
        server
            .ask(&request("PUT", "/accounts/alice/deposits/a", body))
            .await
            .assert_is(status, why);
    }
    assert_eq!(
        (store.deposits().len(), &server.status().await["accounts"]["live"]),
        (1, &json!(1))
    );
}

#[tokio::test]
async fn each_stream_gets_the_new_deposits_in_order() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    server.deposit("alice", "before", 1).await.json(201);
    let mut streams = [server.subscribe().await, server.subscribe().await];

    let first = server.deposit("alice", "a", 5).await.json(201);
    server.deposit("alice", "a", 5).await.json(200);
    let second = server.deposit("bob", "b", 7).await.json(201);
    for stream in &mut streams {
        assert_eq!(stream.event().await.unwrap(), first);
        assert_eq!(stream.event().await.unwrap(), second);
    }

    assert_eq!(server.status().await["streams"], 2);
    drop(streams);
    until(async || server.status().await["streams"] == 0).await;
}

#[tokio::test]
async fn the_status_shows_the_workers_and_a_receipt_that_is_in_trouble() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    store.execute(
        LEDGER,
        "CREATE TRIGGER jam BEFORE UPDATE ON deposits BEGIN SELECT raise(ABORT, 'paper jam'); END",
    );
    server.deposit("alice", "a", 5).await.json(201);

    let receipt = async || {
        let work = server.status().await["scheduler"]["troubled"].take();
        work[0].clone()
    };
    until(async || receipt().await["state"] == "backoff").await;
    assert_eq!(receipt().await["name"], "receipt/alice/a");
    assert_says(&receipt().await["failure"]["message"], "paper jam");

    let status = server.status().await;
    assert_eq!(status["scheduler"]["counts"]["backoff"], 1);
    assert_eq!(status["accounts"]["busiest"]["alice"]["jobs_done"], 1);
    for name in ["ledger", "accounts", "workhive.sqlite"] {
        assert!(status["hive"].as_array().unwrap().iter().any(|worker| worker["name"] == name));
    }
}

#[tokio::test]
async fn a_start_that_fails_says_why() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let (taken, file) = (server.address.port().to_string(), store.folder().join(LEDGER));
    for (options, why) in [
        (&["--port", &taken][..], "cannot listen on port"),
        (&["--port", "65536"], "--port cannot be \"65536\""),
        (&["--max-requests", "0"], "--max-requests cannot be \"0\""),
        (&["--data", file.to_str().unwrap()], "cannot make"),
        (&["--data"], "--data needs a value"),
        (&["--host"], "there is no option \"--host\""),
    ] {
        let output = unstuck(command(&store, options).output()).await.unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert_says(String::from_utf8(output.stderr).unwrap(), why);
    }
}

#[tokio::test]
async fn the_console_is_mounted_with_the_actors_and_the_work() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    server.deposit("alice", "a", 5).await.json(201);
    server.get("/console").await.assert_is(200, "<title>workhive</title>");
    server.get("/console?read=actors/groups").await.assert_is(200, "\"account\"");
    server.get("/console?read=overview").await.assert_is(200, "receipt");
}
