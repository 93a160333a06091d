//! The `background_work` example, killed and run again as a user would.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::support::*;

/// Builds it, which has no time limit, and gives the program's path.
fn build() -> String {
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo.args(["build", "--quiet", "--message-format=json", "--example", "background_work"]);
    // Reuses the build that the tests were made with.
    cargo.arg(if cfg!(feature = "postgres") {
        "--all-features"
    } else {
        "--features=sqlite,testing"
    });
    // Build scripts that watch these would run again, and all that depends on them be rebuilt.
    for (name, _) in std::env::vars_os() {
        let is_of_the_package =
            |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
        if name.to_str().is_some_and(is_of_the_package) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success());
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    messages.filter_map(|it| Some(it.unwrap()["executable"].as_str()?.to_owned())).last().unwrap()
}

/// Gives what it printed until it ended, or was killed for printing `fatal`.
async fn printed_by(program: &str, folder: &Path, fatal: Option<&str>) -> String {
    let mut command = Command::new(program);
    let mut child = command.arg(folder).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let (mut output, mut printed) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    while output.read_line(&mut printed).await.unwrap() > 0 {
        if fatal.is_some_and(|fatal| printed.contains(fatal)) {
            child.start_kill().unwrap();
        }
    }
    assert_eq!(child.wait().await.unwrap().success(), fatal.is_none(), "{printed}");
    printed
}

#[test]
fn killed_in_the_upload_it_picks_up_where_it_was() {
    let (program, folder) = (build(), tempfile::tempdir().unwrap());
    let folder = folder.path();
    in_real_time(async {
        let first = printed_by(&program, folder, Some("%, attempt 2")).await;
        assert_says(&first, "upload    will be retried: the connection dropped");
        fs::write(folder.join("outbox/0.gz"), "an older archive").unwrap();

        let second = printed_by(&program, folder, None).await;
        for line in ["picking up", "%, attempt 3", "old archives removed: 1", "your backup is at"] {
            assert_says(&second, line);
        }
        assert!(!second.contains("compress") && !second.contains(" 10%"), "{second}");
    });

    let backups = Vec::from_iter(fs::read_dir(folder.join("remote")).unwrap());
    let [Ok(backup)] = &backups[..] else { panic!("{backups:?}") };
    let mut restored = Vec::new();
    let backup = fs::File::open(backup.path()).unwrap();
    flate2::read::GzDecoder::new(backup).read_to_end(&mut restored).unwrap();
    assert!(restored == fs::read(folder.join("app.log")).unwrap());
}
