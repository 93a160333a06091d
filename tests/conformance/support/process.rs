//! Other processes on the same store: real ones, and runtimes that stand in for one.

use std::process::Stdio;
use std::{env, thread};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::oneshot;

use super::*;
use crate::common::child::{line_after, this_test_args};

/// Set in a child process, to the store's location.
const STORE: &str = "WORKHIVE_TEST_STORE";

/// Set in a child process, to its concurrency.
const SLOTS: &str = "WORKHIVE_TEST_SLOTS";

/// Work that exits the process that runs it, with the code 9.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "exit")]
pub(crate) struct Exit;

/// Work whose first two attempts never end. Later attempts succeed after one write to the store.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "bystander")]
pub(crate) struct Bystander;

async fn stand_by(Bystander: Bystander, cx: WorkContext) -> WorkResult {
    if cx.attempt() <= 2 {
        std::future::pending::<()>().await;
    }
    Ok(cx.set_progress(&"nearly done").await?)
}

/// A command that runs the calling test again. The process is killed when its handle is dropped.
pub(crate) fn this_test() -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(this_test_args()).stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
    command
}

/// A child process with a started scheduler. It runs [`Echo`], [`Exit`] and [`Bystander`], and
/// keeps each [`Task`] running until it is asked to stop.
pub(crate) struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Process {
    pub(crate) fn spawn(store: &impl Fixture) -> Self {
        Self::spawn_with_slots(store, 4)
    }

    pub(crate) fn spawn_with_slots(store: &impl Fixture, slots: usize) -> Self {
        let mut command = this_test();
        command.env(STORE, store.location()).env(SLOTS, slots.to_string());
        let mut child = command.spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }

    /// Waits until the child's scheduler has started.
    pub(crate) async fn started(mut self) -> Self {
        line_after(&mut self.lines, "started").await.expect("the child did not start");
        self
    }

    /// Shuts the child down, and returns the id of each [`Echo`] that it ran.
    pub(crate) async fn finish(mut self) -> Vec<WorkId> {
        drop(self.child.stdin.take());
        let ids = line_after(&mut self.lines, "ran ").await.expect("the child did not shut down");
        serde_json::from_str(&ids).unwrap()
    }

    pub(crate) async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }

    pub(crate) async fn exit_code(mut self) -> Option<i32> {
        // `wait` would close the child's standard input, which tells the child to shut down.
        let _input = self.child.stdin.take();
        self.child.wait().await.unwrap().code()
    }
}

/// The store's location, if this is a child that [`Process::spawn`] has started.
pub(super) fn orders() -> Option<String> {
    env::var(STORE).ok()
}

/// What a [`Process`] runs in place of the test, until its standard input ends.
pub(super) async fn serve<F: Fixture>(location: &str) {
    let slots = env::var(SLOTS).unwrap().parse().unwrap();
    let scheduler = F::open_at(location, settings().lease(3 * SECOND / 2).concurrency(slots));
    let scheduler = scheduler.await.unwrap();
    let (ran, ids) = std::sync::mpsc::channel();
    let note_and_echo = move |work, cx: WorkContext| {
        ran.send(cx.id()).unwrap();
        echoes(work, cx)
    };
    scheduler.register_fn(note_and_echo).unwrap();
    scheduler.register_fn(async |Exit, _| std::process::exit(9)).unwrap();
    scheduler.register_fn(stand_by).unwrap();
    let run_until_stopped = async |Task(_), cx: WorkContext| {
        cx.set_checkpoint(&"halfway").await?;
        cx.set_progress(&"lingering").await?;
        Err(cx.stopped().await.into())
    };
    scheduler.register_fn(run_until_stopped).unwrap();
    scheduler.start().await.unwrap();
    println!("started");

    tokio::io::stdin().read_to_end(&mut Vec::new()).await.unwrap();
    scheduler.shutdown(HOUR).await.unwrap();
    println!("ran {}", json!(ids.try_iter().collect::<Vec<_>>()));
}

/// A scheduler on a one-thread runtime of its own, which can stall or vanish as a process can.
pub(crate) struct Elsewhere {
    pub(crate) scheduler: Scheduler,
    alive: oneshot::Sender<()>,
    gone: oneshot::Receiver<()>,
}

impl Elsewhere {
    /// Opens the scheduler with a [`SHORT_LEASE`].
    pub(crate) async fn open<F: Fixture>(store: &F) -> Self {
        let (location, logs) = (store.location(), Logs::current().subscriber());
        let ((alive, killed), (leave, gone)) = (oneshot::channel(), oneshot::channel());
        let (opened, scheduler) = oneshot::channel();
        thread::spawn(move || {
            let _listening = tracing::dispatcher::set_default(&logs);
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async {
                let scheduler = F::open_at(&location, settings().lease(SHORT_LEASE)).await;
                opened.send(scheduler.unwrap()).unwrap();
                let _ = killed.await;
            });
            let _ = leave.send(());
        });
        Self { scheduler: scheduler.await.unwrap(), alive, gone }
    }

    /// Drops the scheduler's runtime, so that it releases none of its claims.
    pub(crate) async fn kill(self) {
        drop(self.alive);
        self.gone.await.unwrap();
    }
}
