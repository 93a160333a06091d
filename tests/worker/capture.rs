//! A job that captures does not compile.
//!
//! Some of these errors come only from a full build, for which `trybuild` would compile every
//! dependency once more. So this gives `rustc` the libraries that the tests were built with.

use std::path::Path;
use std::process::{Command, Output};

use crate::common::{assert_says, example};

#[test]
fn a_job_that_captures_is_a_compile_error() {
    let messages = example::cargo_messages("counter");
    let library = |name: &str| {
        let message = messages
            .iter()
            .find(|it| it["target"]["name"] == name && it["target"]["kind"][0] == "lib");
        message.unwrap()["filenames"][0].as_str().unwrap()
    };
    let folder = tempfile::tempdir().unwrap();
    let compile = |source: &Path| -> Output {
        let mut rustc = Command::new(Path::new(env!("CARGO")).with_file_name("rustc"));
        rustc.args(["--edition=2024", "--emit=obj", "--out-dir"]).arg(folder.path()).arg(source);
        rustc.args(["workhive", "tokio"].map(|name| format!("--extern={name}={}", library(name))));
        rustc.arg("-L").arg(Path::new(library("tokio")).parent().unwrap()).output().unwrap()
    };

    let control = compile(Path::new("tests/worker/ui/captures_nothing.rs"));
    assert!(control.status.success(), "{}", String::from_utf8_lossy(&control.stderr));
    let files = std::fs::read_dir("tests/worker/ui").unwrap().map(|entry| entry.unwrap().path());
    let cases =
        Vec::from_iter(files.filter(|file| file.extension().is_some_and(|it| it == "stderr")));
    assert!(!cases.is_empty());
    for expected in cases {
        let output = compile(&expected.with_extension("rs"));
        assert!(!output.status.success(), "{} compiles", expected.display());
        // Each error, and each place in the user's file that it points to.
        for line in std::fs::read_to_string(expected).unwrap().lines().map(str::trim) {
            if line.starts_with("error") || line.starts_with("--> tests/") {
                assert_says(String::from_utf8_lossy(&output.stderr), line);
            }
        }
    }
}
