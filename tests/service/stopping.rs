//! The drain, and what is in the store after it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use futures::future::join_all;

use crate::client::{Client, deposit};
use crate::server::{Server, until};
use crate::store::{Deposit, LEDGER, Store, WORK};

/// Deposits until the server closes the connection, and gives what was acknowledged.
async fn load(
    address: SocketAddr,
    sender: i64,
    (accepted, refused): &(Cell<u32>, Cell<u32>),
) -> Vec<Deposit> {
    let (mut client, mut acknowledged) = (Client::connect(address).await, Vec::new());
    for n in 1.. {
        let request = deposit(&format!("account-{}", n % 5), &format!("{sender}-{n}"), sender + n);
        let Ok(()) = client.send(&request).await else { break };
        let Ok(answer) = client.answer().await else { break };
        if answer.status == 503 {
            refused.set(refused.get() + 1);
            tokio::time::sleep(Duration::from_millis(2)).await;
        } else {
            accepted.set(accepted.get() + 1);
            acknowledged.push(serde_json::from_value(answer.json(201)).unwrap());
        }
    }
    acknowledged
}

#[tokio::test]
async fn stopped_under_load_it_has_stored_exactly_what_it_acknowledged() {
    let (store, mut acknowledged) = (Store::new(), BTreeSet::new());
    // Each start goes on from the balances of the one before.
    for round in 0..3 {
        let server = Server::start(&store, &["--max-requests", "12"]).await;
        let counts = &Default::default();
        let senders = join_all((0..16).map(|n| load(server.address, 16 * round + n, counts)));
        let (deposits, ()) = tokio::join!(senders, async {
            until(async || counts.0.get() >= 100 && counts.1.get() > 0).await;
            server.stop().await;
        });
        acknowledged.extend(deposits.into_iter().flatten());
        store.assert_holds_exactly(&acknowledged).await;
    }

    let server = Server::start(&store, &[]).await;
    let own = acknowledged.iter().filter(|deposit| deposit.account == "account-1");
    assert_eq!(server.balance("account-1").await, own.map(|deposit| deposit.amount).sum::<i64>());
    until(async || store.receipts_owed() == 0).await;
}

#[tokio::test]
async fn a_drain_ends_the_streams_and_answers_the_requests_that_have_begun() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let mut stream = server.subscribe().await;
    let gate = store.lock(LEDGER);
    let clients = server.pile_up("alice", 3).await;

    server.signal("TERM").await;
    assert_eq!(stream.event().await, None);
    drop(gate);
    for mut client in clients {
        client.answer().await.unwrap().json(201);
    }
    server.exits_cleanly().await;
    assert_eq!(store.audit().await.len(), 3);
}

#[tokio::test]
async fn a_drain_finishes_the_deposits_of_clients_that_have_hung_up() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let gate = store.lock(LEDGER);
    for client in server.pile_up("alice", 5).await {
        client.hang_up().await;
    }

    // The scheduler has given up its lease, so only the hive's drain is left.
    server.signal("INT").await;
    until(async || store.count(WORK, "workhive_nodes") == 0).await;
    drop(gate);
    server.exits_cleanly().await;
    assert_eq!(store.audit().await.len(), 5);
}

#[tokio::test]
async fn a_client_that_stalls_does_not_hold_up_the_drain() {
    let store = Store::new();
    let server = Server::start(&store, &["--timeout", "1"]).await;
    let head = "PUT /accounts/alice/deposits/a HTTP/1.1\r\nhost: localhost\r\n\
                content-type: application/json\r\ncontent-length: 20\r\nexpect: 100-continue\r\n\r\n";
    let mut stalled = server.send(head).await;
    assert_eq!(stalled.answer().await.unwrap().status, 100);

    server.stop().await;
    stalled.answer().await.unwrap_err();
    assert_eq!(store.audit().await.len(), 0);
}
