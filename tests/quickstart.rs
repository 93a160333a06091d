//! The quickstart example, run as a user would run it.

mod common;

use std::fs;
use std::path::Path;
use std::process::Command;

use common::assert_says;

struct Run {
    succeeded: bool,
    /// The lines of standard output, trimmed.
    printed: Vec<String>,
    complaints: String,
}

fn quickstart(folder: Option<&Path>) -> Run {
    let output = Command::new(common::example::build("quickstart")).args(folder).output().unwrap();
    let stdout = String::from_utf8(output.stdout).unwrap();
    Run {
        succeeded: output.status.success(),
        printed: stdout.lines().map(|line| line.trim().to_owned()).collect(),
        complaints: String::from_utf8(output.stderr).unwrap(),
    }
}

fn folder_with(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

#[test]
fn it_ranks_the_words_of_more_files_than_it_keeps_in_flight() {
    let folder = folder_with(&[
        ("deep/er/b.txt", b"Bee, bee; HIVE!\r\n"),
        ("empty.txt", b""),
        (".git/hidden.txt", b"wasp"),
        ("target/CACHEDIR.TAG", b"wasp"),
    ]);
    (0..200).for_each(|n| fs::write(folder.path().join(n.to_string()), "honey").unwrap());
    let run = quickstart(Some(folder.path()));
    assert!(run.succeeded, "{}", run.complaints);
    assert_eq!(
        run.printed[..4],
        ["200 honey", "2 bee", "1 hive", "203 words in 202 files, 0 skipped"]
    );
    assert_says(&run.printed[4], "words a second");
}

#[test]
fn it_reads_text_with_a_byte_order_mark() {
    let text = "\u{feff}café\n";
    let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let folder = folder_with(&[("8", text.as_bytes()), ("16le", &little), ("16be", &big)]);
    let run = quickstart(Some(folder.path()));
    assert_eq!(run.printed[..2], ["3 café", "3 words in 3 files, 0 skipped"]);
}

#[test]
fn it_reports_what_it_cannot_read_and_goes_on() {
    let folder = folder_with(&[
        ("good.txt", b"bee"),
        ("image.png", b"wasp\n\x89PNG\0"),
        ("latin1.txt", b"caf\xe9"),
        ("endless.txt", &vec![b'a'; 17 << 20]),
    ]);
    let run = quickstart(Some(folder.path()));
    assert!(run.succeeded);
    assert_eq!(run.printed[..2], ["1 bee", "1 words in 1 files, 3 skipped"]);
    assert_says(&run.complaints, "image.png: it is binary");
    assert_says(&run.complaints, "latin1.txt: it is not UTF-8");
    assert_says(&run.complaints, "endless.txt: it has a line of 16 MiB or more");
}

#[test]
#[cfg(target_os = "linux")]
fn it_copes_with_a_loop_of_links_and_a_name_that_is_not_utf8() {
    use std::os::unix::ffi::OsStrExt;

    let parent = folder_with(&[]);
    let name = std::ffi::OsStr::from_bytes(b"caf\xe9");
    let folder = parent.path().join(name);
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join(name), "bee").unwrap();
    std::os::unix::fs::symlink(&folder, folder.join("loop")).unwrap();
    let run = quickstart(Some(&folder));
    assert_eq!(run.printed[..2], ["1 bee", "1 words in 1 files, 1 skipped"]);
    assert_says(&run.complaints, "loop: it is a link");
}

#[test]
fn a_missing_folder_is_an_error_that_names_it() {
    let run = quickstart(Some(&folder_with(&[]).path().join("nowhere")));
    assert!(!run.succeeded && run.printed.is_empty());
    assert_says(&run.complaints, "error: cannot open");
    assert_says(&run.complaints, "nowhere");
}

#[test]
fn by_default_it_reads_the_project() {
    let run = quickstart(None);
    assert!(run.succeeded, "{}", run.complaints);
    assert!(run.printed.iter().any(|line| line.ends_with(" the")), "{:?}", run.printed);
}
