//! The cluster's tables in format 1, with every kind of row, which every later version must load.
//!
//! The scripts never change. With `WORKHIVE_WRITE_FIXTURE` set, a test makes its script if that is
//! missing.

use std::path::Path;

use super::support::*;

super::on_both_stores!(the_tables_of_format_1_load_and_run);

async fn write_fixture(store: &Store, path: &Path) {
    let purses = store.purses(1).await;
    let alice = purses.get("al\0ice");
    alice.add(5).idempotency_key("first").await.unwrap();
    alice.remind("once".into(), HOUR, 100).await.unwrap();
    alice.repeat("often".into(), 100_000 * HOUR).await.unwrap();
    purses.get("gone").add(1).await.unwrap();
    purses.get("gone").forget().await.unwrap();
    purses.kill_after_next_commit(&purses.node(1));
    alice.tell_each("heir".into(), vec![7]).timeout(store.lease / 3).await.unwrap_err();
    // The members are long dead, the first reminder is due, and the key holds for good.
    store
        .sql(
            "UPDATE workhive_members SET host = 'host', pid = 1, lease_until = 1;
             UPDATE workhive_stored_calls SET due_at = 1, run_at = 1 WHERE period IS NULL;
             UPDATE workhive_stored_calls SET due_at = 9000000000000000, run_at = 9000000000000000 WHERE reminder = 'often';
             UPDATE workhive_idempotency_keys SET expires_at = 9000000000000000",
        )
        .await;
    std::fs::write(
        path,
        store.dump(&[
            "cluster",
            "members",
            "shards",
            "entities",
            "stored_calls",
            "idempotency_keys",
        ]),
    )
    .unwrap();
}

async fn the_tables_of_format_1_load_and_run(store: Store) {
    let name = if store.is_sqlite() { "cluster-1-sqlite.sql" } else { "cluster-1-postgres.sql" };
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name);
    if !path.exists() && std::env::var_os("WORKHIVE_WRITE_FIXTURE").is_some() {
        let fresh = if store.is_sqlite() { Store::sqlite().await } else { Store::postgres().await };
        write_fixture(&fresh, &path).await;
    }
    store.sql(&std::fs::read_to_string(path).unwrap()).await;
    assert!(store.number("SELECT count(*) FROM workhive_members").await > 0);

    let purses = store.purses(1).await;
    purses.until_it_has("al\0ice", 105).await;
    purses.until_it_has("heir", 7).await;
    let alice = purses.get("al\0ice");
    assert_eq!(
        (alice.add(5).idempotency_key("first").await.unwrap(), alice.coins().await.unwrap()),
        (5, 105)
    );
    assert_eq!(
        (purses.get("heir").coins().await.unwrap(), purses.get("gone").add(1).await.unwrap()),
        (7, 1)
    );
    let pending = store.scheduler.stored_entity("purse", "al\0ice").await.unwrap().unwrap().pending;
    assert_eq!(Vec::from_iter(pending.into_iter().map(|call| call.period)), [Some(100_000 * HOUR)]);
}
