//! Deposits whose actor, store or process fails under them.

use crate::client::deposit;
use crate::server::{Server, until};
use crate::store::{LEDGER, Store, WORK};

#[tokio::test]
async fn an_account_that_fails_restarts_from_the_ledger_with_its_queued_jobs() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    assert_eq!(server.deposit("bob", "a", 1).await.json(201)["balance"], 1);
    until(async || store.receipts_owed() == 0).await;

    // Another writer gets in before the account, which has loaded its balance by then.
    let gate = store.lock(LEDGER);
    let [mut failing, mut queued] = server.pile_up("alice", 2).await.try_into().ok().unwrap();
    let rival = "INSERT INTO deposits VALUES ('alice', 'rival', 1, 100, 100, 'sent'); COMMIT";
    gate.execute_batch(rival).unwrap();

    failing.answer().await.unwrap().assert_is(500, "safe to send again");
    assert_eq!(queued.answer().await.unwrap().json(201)["balance"], 101);
    assert_eq!(server.deposit("alice", "0", 1).await.json(201)["balance"], 102);
    assert_eq!(server.actor("alice").await["restarts"], 1);
    assert_eq!(server.actor("bob").await["restarts"], 0);
}

#[tokio::test]
async fn the_supervisor_outlasts_an_outage_that_fails_many_accounts() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    store.execute(
        LEDGER,
        "CREATE TRIGGER outage BEFORE INSERT ON deposits BEGIN SELECT raise(ABORT, 'outage'); END",
    );
    for account in 0..20 {
        server.deposit(&account.to_string(), "a", 5).await.assert_is(500, "failed");
    }
    store.execute(LEDGER, "DROP TRIGGER outage");
    for account in 0..20 {
        assert_eq!(server.deposit(&account.to_string(), "a", 5).await.json(201)["balance"], 5);
    }
}

#[tokio::test]
async fn a_deposit_is_not_acknowledged_until_its_receipts_work_is_stored() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    store.execute(
        WORK,
        "CREATE TRIGGER outage BEFORE INSERT ON workhive_work
         BEGIN SELECT raise(ABORT, 'outage'); END",
    );
    for _ in 0..2 {
        server.deposit("alice", "a", 5).await.assert_is(500, "may have taken effect");
    }
    store.execute(WORK, "DROP TRIGGER outage");
    assert_eq!(server.deposit("alice", "a", 5).await.json(200)["balance"], 5);
    server.stop().await;
    assert_eq!(store.audit().await.len(), 1);
}

#[tokio::test]
async fn a_kill_between_the_two_commits_is_made_good_at_the_next_start() {
    let store = Store::new();
    let server = Server::start(&store, &[]).await;
    let gate = store.lock(WORK);
    let mut client = server.send(&deposit("alice", "a", 5)).await;
    until(async || store.deposits().len() == 1).await;
    server.kill().await;
    assert!(!client.answer().await.is_ok_and(|answer| answer.status < 500));
    assert_eq!(store.receipts_owed(), 1);

    drop(gate);
    let server = Server::start(&store, &[]).await;
    until(async || store.receipts_owed() == 0).await;
    assert_eq!(server.deposit("alice", "a", 5).await.json(200)["balance"], 5);
}

#[tokio::test]
async fn a_deposit_that_has_begun_times_out_with_a_504_and_runs_to_its_end() {
    let store = Store::new();
    let server = Server::start(&store, &["--timeout", "2"]).await;
    let gate = store.lock(LEDGER);
    let mut client = server.pile_up("alice", 1).await.remove(0);
    client.answer().await.unwrap().assert_is(504, "may have taken effect");

    drop(gate);
    until(async || server.actor("alice").await["state"] == "Idle").await;
    server.stop().await;
    assert_eq!(store.audit().await.len(), 1);
}
