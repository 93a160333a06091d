//! Schedulers in child processes. Each child is this test program, which obeys [`Order`]s on its
//! standard input in place of running a test, and appends its attempts to a shared log file.

use std::fs::File;
use std::io::Write;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::oneshot;
use workhive::scheduler::{Scheduler, Work, WorkContext, WorkId, WorkRequest, WorkResult};

use super::{Cluster, Db, Guard, HOUR};
use crate::common::child::line_after;

/// The children's lease: long enough for a busy machine, and short enough to wait out.
pub(crate) const LEASE: Duration = Duration::from_secs(3);

/// How many [`Item`]s of one key the children run at once, and how many they start in a second.
pub(crate) const KEY_CONCURRENCY: usize = 3;
pub(crate) const KEY_RATE: usize = 80;

/// The environment variable that makes this program a child, and holds its [`Setup`].
const ROLE: &str = "WORKHIVE_TEST_PROCESS";

/// The test that a child is told to run. Any test would do, since they all begin with
/// [`run`](super::run), which takes over. The path must name a test that exists.
const ENTRY: &str =
    "runner::processes::work_that_was_acknowledged_survives_the_kill_of_its_process";

/// The prefix that sets a child's answer apart from what the test runner prints.
const ANSWER: &str = "answer: ";

/// The work that the processes run.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "item", output = Stamp)]
pub(crate) struct Item;

/// Names one attempt, and is its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) id: WorkId,
    pub(crate) process: u32,
    pub(crate) attempt: u32,
}

/// A line of the attempt log.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry {
    /// An attempt began, with these outputs of its parents.
    Began(Stamp, Vec<Stamp>),
    Ended(Stamp),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Order {
    /// Answers the child's wall-clock time, in seconds.
    Clock,
    Start,
    /// Schedules an [`Item`] with this delay, and answers its id.
    Schedule(Duration),
    /// Schedules an ephemeral [`Item`] that is not due, and answers its id.
    Ephemeral,
    /// Starts the scheduler if need be, keeps the next attempt from ending, and answers that
    /// attempt's [`Stamp`].
    Hold,
    /// As `Hold`, with an ephemeral [`Item`] that it schedules for the purpose.
    HoldOwn,
    /// Lets the held attempt succeed, even if it was told to stop meanwhile.
    Release,
    Shutdown,
    /// Starts a [`Cluster`] and leaves it running. Answers its folder and port.
    Cluster,
}

#[derive(Serialize, Deserialize)]
struct Setup {
    url: String,
    schema: String,
    attempt_log: PathBuf,
}

/// Starts processes on one store, with one attempt log.
pub(crate) struct Fleet {
    setup: Setup,
    _folder: Guard,
}

impl Fleet {
    pub(crate) fn on(db: &Db) -> Self {
        let folder = Guard::new(":");
        folder.write("attempt_log", "");
        let attempt_log = folder.folder().join("attempt_log");
        Self {
            setup: Setup { url: db.url.clone(), schema: db.schema.clone(), attempt_log },
            _folder: folder,
        }
    }

    pub(crate) fn spawn(&self) -> Process {
        self.launch(Command::new(std::env::current_exe().unwrap()))
    }

    /// A process whose time of day is wrong by this much.
    pub(crate) async fn spawn_skewed(&self, hours: i64) -> Process {
        let mut faketime = Command::new("faketime");
        faketime.args(["-m", "--exclude-monotonic", "-f", &format!("{hours:+}h")]);
        faketime.arg(std::env::current_exe().unwrap());
        let mut process = self.launch(faketime);
        let skew = process.ask::<i64>(Order::Clock).await - clock();
        assert!((skew - hours * 3600).abs() < 600, "its clock is off by {skew} s");
        process
    }

    fn launch(&self, mut command: Command) -> Process {
        command.args(["--exact", ENTRY, "--ignored", "--nocapture"]).env(ROLE, json(&self.setup));
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|error| {
            panic!("cannot run {:?}; is it installed? {error}", command.as_std().get_program())
        });
        let answers = BufReader::new(child.stdout.take().unwrap()).lines();
        Process { child, answers }
    }

    /// The entries of the attempt log, in the order in which they were written.
    pub(crate) fn attempt_log(&self) -> Vec<Entry> {
        let text = std::fs::read_to_string(&self.setup.attempt_log).unwrap();
        // A kill can cut a line short. The event on that line then counts as not having happened.
        text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

/// A child process. It exits when this is dropped, or when the test process ends.
pub(crate) struct Process {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Process {
    pub(crate) async fn ask<T: DeserializeOwned>(&mut self, order: Order) -> T {
        let input = self.child.stdin.as_mut().unwrap();
        input.write_all((json(&order) + "\n").as_bytes()).await.unwrap();
        let answer = line_after(&mut self.answers, ANSWER).await.expect("the process has ended");
        serde_json::from_str(&answer).unwrap()
    }

    pub(crate) async fn tell(&mut self, order: Order) {
        self.ask(order).await
    }

    pub(crate) async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }

    /// Stops the process until the guard is dropped.
    pub(crate) fn freeze(&self) -> Guard {
        let id = self.child.id().unwrap();
        let guard = Guard::new(&format!("kill -CONT {id}"));
        guard.run(&format!("kill -STOP {id}"));
        guard
    }
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap()
}

fn clock() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64
}

/// Does not return in a process that a [`Fleet`] has started.
pub(super) fn serve_if_asked() {
    let Ok(setup) = std::env::var(ROLE) else { return };
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
    let runtime = runtime.unwrap();
    let mut child = runtime.block_on(ChildScheduler::new(serde_json::from_str(&setup).unwrap()));
    let _entered = runtime.enter();
    for order in std::io::stdin().lines().map_while(Result::ok) {
        runtime.block_on(child.obey(serde_json::from_str(&order).unwrap()));
    }
    std::process::exit(0);
}

fn answer(value: impl Serialize) {
    println!("{ANSWER}{}", json(&value));
}

struct ChildScheduler {
    scheduler: Scheduler,
    worker: Arc<ItemWorker>,
    release: Option<oneshot::Sender<()>>,
}

struct ItemWorker {
    attempt_log: File,
    /// What the next attempt waits for.
    hold: Mutex<Option<oneshot::Receiver<()>>>,
}

impl ChildScheduler {
    async fn new(setup: Setup) -> Self {
        let builder = Scheduler::builder().schema(setup.schema).lease(LEASE).stop_grace(HOUR);
        let scheduler =
            builder.poll_interval(Duration::from_millis(100)).open(setup.url).await.unwrap();
        let attempt_log = File::options().append(true).open(setup.attempt_log).unwrap();
        let worker = Arc::new(ItemWorker { attempt_log, hold: Mutex::default() });
        let shared = worker.clone();
        let items = scheduler.register_fn(move |Item, cx| shared.clone().attempt(cx)).unwrap();
        items.concurrency_per_key(KEY_CONCURRENCY).rate_per_key(KEY_RATE, Duration::from_secs(1));
        Self { scheduler, worker, release: None }
    }

    async fn obey(&mut self, order: Order) {
        let scheduler = &self.scheduler;
        let schedule =
            async |request: WorkRequest<Item>| scheduler.schedule(request).await.unwrap().id();
        match order {
            Order::Clock => return answer(clock()),
            Order::Schedule(delay) => {
                return answer(schedule(WorkRequest::once(Item).delay(delay)).await);
            }
            Order::Ephemeral => {
                return answer(
                    schedule(WorkRequest::once(Item).delay(24 * HOUR).ephemeral()).await,
                );
            }
            Order::Hold | Order::HoldOwn => {
                let (release, released) = oneshot::channel();
                (self.release, *self.worker.hold.lock()) = (Some(release), Some(released));
                if let Order::HoldOwn = order {
                    schedule(WorkRequest::once(Item).ephemeral()).await;
                }
                // The held attempt sends the answer. `start` may fail if the scheduler has started
                // before and its connection is dead.
                let _ = scheduler.start().await;
                return;
            }
            Order::Cluster => {
                let cluster = ManuallyDrop::new(Cluster::new());
                return answer((cluster.guard.folder(), cluster.port));
            }
            Order::Start => scheduler.start().await.unwrap(),
            Order::Release => self.release = None,
            Order::Shutdown => scheduler.shutdown(HOUR).await.unwrap(),
        }
        answer(());
    }
}

impl ItemWorker {
    async fn attempt(self: Arc<Self>, cx: WorkContext) -> WorkResult<Stamp> {
        let stamp = Stamp { id: cx.id(), process: std::process::id(), attempt: cx.attempt() };
        self.note(Entry::Began(stamp, cx.parent_outputs()?));
        let hold = self.hold.lock().take();
        if let Some(released) = hold {
            answer(stamp);
            let _ = released.await;
        }
        tokio::task::yield_now().await;
        self.note(Entry::Ended(stamp));
        Ok(stamp)
    }

    /// Appends `entry` in a single write, so that the lines of different processes do not mix.
    fn note(&self, entry: Entry) {
        (&self.attempt_log).write_all(format!("\n{}", json(&entry)).as_bytes()).unwrap();
    }
}
