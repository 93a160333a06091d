//! Each limit gives a 503, which leaves no trace.

use crate::client::Answer;
use crate::server::{Server, until};
use crate::store::{LEDGER, Store};

const MAILBOX: usize = 32;

#[track_caller]
fn assert_refused(answer: Answer, why: &str) {
    answer.assert_is(503, why);
    assert!(answer.head.contains("retry-after: 1"), "{answer:?}");
}

#[tokio::test]
async fn a_full_mailbox_refuses_the_next_deposit_and_serves_those_that_it_has() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let gate = store.lock(LEDGER);
    let accepted = server.pile_up("alice", 1 + MAILBOX).await;
    assert_refused(server.deposit("alice", "refused", 1000).await, "the account is busy");

    drop(gate);
    for (number, mut client) in (1..).zip(accepted) {
        assert_eq!(client.answer().await.unwrap().json(201)["balance"], number);
    }
    assert_eq!(server.balance("alice").await, 1 + MAILBOX);
    server.stop().await;
    assert_eq!(store.audit().await.len(), 1 + MAILBOX);
}

#[tokio::test]
async fn requests_count_toward_the_limit_until_they_are_done_even_if_their_clients_hang_up() {
    let store = Store::new();
    let server = Server::start(&store, &["--max-requests", "3"]).await;
    let gate = store.lock(LEDGER);
    for client in server.pile_up("alice", 3).await {
        client.hang_up().await;
    }
    assert_refused(server.deposit("bob", "a", 1).await, "too many requests");

    drop(gate);
    until(async || server.actor("alice").await["state"] == "Idle").await;
    assert_eq!(server.balance("alice").await, 3);
    server.deposit("bob", "a", 1).await.json(201);
}

#[tokio::test]
async fn at_the_limit_of_accounts_only_new_ones_are_refused() {
    let store = Store::new();
    let server = Server::start(&store, &["--max-accounts", "2"]).await;
    server.deposit("alice", "a", 1).await.json(201);
    server.deposit("bob", "a", 1).await.json(201);
    assert_refused(server.deposit("carol", "a", 1).await, "too many accounts");
    server.deposit("alice", "b", 1).await.json(201);
    assert_eq!(store.deposits().len(), 3);
}

#[tokio::test]
async fn the_streams_have_a_limit() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let mut streams = Vec::new();
    for _ in 0..100 {
        streams.push(server.subscribe().await);
    }
    assert_refused(server.get("/events").await, "too many streams");
}
