//! Stores that a later version has migrated.

use super::support::*;

pub(crate) async fn a_newer_format_is_used_if_it_says_that_this_one_can<F: Fixture>(store: &F) {
    let reopen = async || F::open_at(&store.location(), settings()).await;
    let begin = async |version: u32, usable_from: &str| {
        let insert = "INSERT INTO workhive_formats (version, usable_from)";
        store.sql(&format!("{insert} VALUES ({version}, {usable_from})")).await;
    };
    store.open().await;

    begin(998, "(SELECT max(version) FROM workhive_migrations)").await;
    reopen().await.unwrap();
    store.sql("INSERT INTO workhive_migrations VALUES (998)").await;
    round_trip(&store.started().await.0).await;

    // A migration that bars this version does so from its first step.
    begin(999, "998").await;
    assert_fails(reopen().await, Kind::NewerFormat, "format 999");
    store.sql("INSERT INTO workhive_migrations VALUES (999)").await;
    assert_fails(reopen().await, Kind::NewerFormat, "format 999");
}
