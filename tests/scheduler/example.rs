//! The `background_work` example, killed and run again as a user would.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::support::*;

/// Runs `program` and returns what it printed. Kills it as soon as it prints `fatal`.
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
    let (program, folder) =
        (crate::common::example::build("background_work"), tempfile::tempdir().unwrap());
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
