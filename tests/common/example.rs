//! Building one of the examples, to run it as a user would.

use std::process::{Command, Stdio};

/// Builds `example`, and returns the path of its executable.
pub(crate) fn build(example: &str) -> String {
    let messages = cargo_messages(example);
    messages.iter().rev().find_map(|it| it["executable"].as_str()).unwrap().to_owned()
}

/// Builds `example`, and returns what cargo says of it and of each crate that it needs.
pub(crate) fn cargo_messages(example: &str) -> Vec<serde_json::Value> {
    // Pass the features that the tests were built with, so that cargo reuses that build.
    let features = [
        ("cli", cfg!(feature = "cli")),
        ("cluster", cfg!(feature = "cluster")),
        ("console", cfg!(feature = "console")),
        ("metrics", cfg!(feature = "metrics")),
        ("nats", cfg!(feature = "nats")),
        ("postgres-store", cfg!(feature = "postgres-store")),
        ("postgres", cfg!(feature = "postgres")),
        ("reachability", cfg!(feature = "reachability")),
        ("sqlite", cfg!(feature = "sqlite")),
        ("testing", cfg!(feature = "testing")),
        ("tower", cfg!(feature = "tower")),
    ];
    let features: Vec<_> = features.iter().filter(|(_, on)| *on).map(|(name, _)| *name).collect();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--message-format=json", "--example", example]);
    cargo.args(["--features", &features.join(",")]);
    // Build scripts that watch these variables would run again, and their dependants be rebuilt.
    for (name, _) in std::env::vars() {
        if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    let output = cargo.stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "the example `{example}` does not build");
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}
