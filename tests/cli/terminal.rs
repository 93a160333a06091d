//! What differs on a terminal, which `script` provides.

use crate::support::*;

/// What the terminal shows when the user runs the shell's `line` and types `input`.
fn on_a_terminal(store: &Store, line: &str, input: &str) -> Ran {
    let line = line.replace("workhive", &format!("'{PROGRAM}'"));
    Ran::of(
        store.command("script").args(["--quiet", "--return", "--command", &line, "/dev/null"]),
        input,
    )
}

#[tokio::test]
#[ignore = "needs `script`, from util-linux"]
async fn filters_show_the_count_and_ask() {
    let store = Store::sqlite().with_failures(1_200).await;
    for answer in ["\n", "no\n"] {
        let ran = on_a_terminal(&store, "workhive retry --kind old", answer);
        assert_says(&ran.stdout, "Really retry 1200 pieces of work (1200 failed)? [y/N]");
        assert_eq!((ran.status, store.listed(&["--state", "pending"]).len()), (Some(1), 0));
    }
    let shown = on_a_terminal(&store, "workhive retry --kind old", "Yes\n").ok();
    assert_says(&shown, "500/1200");
    assert_says(&shown, "retried 1200 pieces of work");
}

#[tokio::test]
#[ignore = "needs `script`, from util-linux"]
async fn colours_need_a_terminal_and_no_no_color() {
    let store = Store::sqlite().with_failures(1).await;
    assert_says(on_a_terminal(&store, "workhive list", "").ok(), "\u{1b}[31mfailed");
    for line in [
        "NO_COLOR=1 workhive list",
        "workhive list | cat",
        "workhive list --json",
        "NO_COLOR=1 workhive show 2",
    ] {
        let shown = on_a_terminal(&store, line, "").stdout;
        assert!(!shown.is_empty() && !shown.contains('\u{1b}'), "{line}: {shown:?}");
    }
}
