//! A shell that runs commands for the tests, and clears up after them however they end.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use parking_lot::Mutex;

/// The shell's script. It cleans up when its standard input closes, which happens when the guard is
/// dropped and when the test process exits or is killed.
const SCRIPT: &str = r#"
    folder=$(mktemp -d "${TMPDIR:-/tmp}/workhive-test.XXXXXX") && cd "$folder" || exit
    trap 'eval "$1" >/dev/null 2>&1; cd /; rm -rf "$folder"' EXIT
    trap exit HUP INT PIPE TERM
    echo "$folder"
    while read -r command; do
        eval "$command" </dev/null >>output 2>&1
        echo $?
    done
"#;

/// A temporary folder, and whatever is started in it.
pub(crate) struct Guard {
    shell: Mutex<Child>,
    folder: PathBuf,
}

impl Guard {
    /// `undo` is the command that the shell runs as it exits.
    pub(crate) fn new(undo: &str) -> Self {
        Self::spawn(Command::new("sh"), undo)
    }

    /// As [`new`](Self::new), but as the user `postgres` if the tests run as root, which servers
    /// refuse.
    pub(crate) fn unprivileged(undo: &str) -> Self {
        let mut shell = Command::new("sh");
        if id(&["-u"]) == 0 {
            shell.uid(id(&["-u", "postgres"])).gid(id(&["-g", "postgres"]));
            // Root's temporary folder may be closed to other users.
            if std::env::temp_dir().metadata().is_ok_and(|folder| folder.mode() & 0o002 == 0) {
                shell.env_remove("TMPDIR");
            }
        }
        Self::spawn(shell, undo)
    }

    fn spawn(mut shell: Command, undo: &str) -> Self {
        // The shell gets its own process group, so that it survives a kill of the tests' group.
        shell.args(["-c", SCRIPT, "guard", undo]).current_dir("/").process_group(0);
        let mut shell = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let folder = answer(&mut shell).into();
        Self { shell: Mutex::new(shell), folder }
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Runs one line in the folder, and gives whether it succeeded.
    pub(crate) fn attempt(&self, command: &str) -> bool {
        let mut shell = self.shell.lock();
        writeln!(shell.stdin.as_ref().unwrap(), "{command}").unwrap();
        answer(&mut shell) == "0"
    }

    #[track_caller]
    pub(crate) fn run(&self, command: &str) {
        assert!(self.attempt(command), "`{command}` failed:\n{}", self.output());
    }

    /// All that the shell's commands have printed.
    pub(crate) fn output(&self) -> String {
        std::fs::read_to_string(self.folder.join("output")).unwrap_or_default()
    }

    pub(crate) fn write(&self, file: &str, text: &str) {
        // The shell creates the file, so that the shell's user owns it.
        self.run(&format!("touch {file}"));
        std::fs::write(self.folder.join(file), text).unwrap();
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        // Waiting closes the shell's standard input, which makes it clean up and exit.
        let _ = self.shell.get_mut().wait();
    }
}

fn answer(shell: &mut Child) -> String {
    let line = BufReader::new(shell.stdout.as_mut().unwrap()).lines().next();
    line.expect("the guard's shell has ended").unwrap()
}

fn id(arguments: &[&str]) -> u32 {
    let output = Command::new("id").args(arguments).output().unwrap();
    let id = String::from_utf8_lossy(&output.stdout).trim().parse();
    id.expect("as root, these tests need the user `postgres`; install Debian's `postgresql`")
}
