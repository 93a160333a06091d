//! Child processes that run the calling test again, and reading what a child prints.

use std::ffi::OsStr;
use std::process::Command;
use std::{env, thread};

use tokio::io::{BufReader, Lines};
use tokio::process::ChildStdout;

const FINISHED: &str = "the test ran to its end in the child process";

/// The arguments that make this test program run only the calling test.
pub(crate) fn this_test_args() -> [String; 4] {
    let thread = thread::current();
    let name = thread.name().expect("the harness names a test's thread after it");
    [name, "--exact", "--include-ignored", "--nocapture"].map(str::to_owned)
}

/// Runs the calling test again under `unshare` with `flags`, and checks that it passes there. The
/// child must end with [`report_finished`].
pub(crate) fn rerun_unshared(flags: &[&str], variables: &[(&str, &OsStr)]) {
    let output = Command::new("unshare")
        .args(flags)
        .arg("--")
        .arg(env::current_exe().unwrap())
        .args(this_test_args())
        .envs(variables.iter().copied())
        .output()
        .expect("this test needs `unshare`, from util-linux");
    let stdout = String::from_utf8_lossy(&output.stdout);
    let stderr = String::from_utf8_lossy(&output.stderr);
    // A child that matched no test would exit with success too.
    assert!(
        output.status.success() && stdout.contains(FINISHED),
        "the test did not pass in its namespace, for which it needs root:\n{stdout}\n{stderr}"
    );
}

/// Tells [`rerun_unshared`], in the parent process, that the test has run to its end.
pub(crate) fn report_finished() {
    println!("{FINISHED}");
}

/// Skips to the next line that contains `mark`, and returns the text after the mark. Returns `None`
/// if the child's output ends first.
pub(crate) async fn line_after(
    lines: &mut Lines<BufReader<ChildStdout>>,
    mark: &str,
) -> Option<String> {
    loop {
        if let Some((_, rest)) = lines.next_line().await.unwrap()?.split_once(mark) {
            return Some(rest.to_owned());
        }
    }
}
