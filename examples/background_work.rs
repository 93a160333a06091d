//! Backs up a log file: compress → upload → notify, with a periodic clean-up beside it.
//!
//! ```sh
//! cargo run --example background_work --features sqlite [folder]
//! ```
//!
//! Kill it at any point and run it again: it picks up where it was.

use std::io::{self, Seek, SeekFrom, Write};
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs, thread};

use flate2::{Compression, write::GzEncoder};
use serde::{Deserialize, Serialize};
use workhive::BoxError;
use workhive::scheduler::{
    Backoff, BlockingWorker, Chain, Constraints, Existing, ExistingPeriodic, Placement, Query,
    Scheduler, Wait, Work, WorkContext, WorkError, WorkInfo, WorkRequest, WorkResult,
};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Work, Serialize, Deserialize)]
#[work(id = "compress", output = PathBuf)]
struct Compress {
    file: PathBuf,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "upload", output = PathBuf)]
struct Upload {
    to: PathBuf,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "notify")]
struct Notify;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "clean-up")]
struct CleanUp;

/// Does the work that blocks on files.
struct Archivist;

impl BlockingWorker<Compress> for Archivist {
    fn execute(&mut self, work: Compress, cx: &WorkContext) -> WorkResult<PathBuf> {
        // Every attempt has the same id, so one that runs again overwrites its own file.
        let archive = PathBuf::from(format!("outbox/{:08}.gz", cx.id()));
        let mut encoder = GzEncoder::new(fs::File::create(&archive)?, Compression::fast());
        io::copy(&mut fs::File::open(work.file)?, &mut encoder)?;
        encoder.finish()?;
        Ok(archive)
    }
}

impl BlockingWorker<Upload> for Archivist {
    fn execute(&mut self, work: Upload, cx: &WorkContext) -> WorkResult<PathBuf> {
        let archive: PathBuf = cx.input()?;
        let bytes = fs::read(&archive)?;
        let target = work.to.join(archive.strip_prefix("outbox")?);
        let mut remote =
            fs::File::options().write(true).create(true).truncate(false).open(&target)?;

        for tenth in cx.checkpoint()?.unwrap_or(0)..10 {
            cx.check()?;
            // Simulates a slow connection that drops once.
            thread::sleep(SECOND / 5);
            if tenth == 2 && cx.attempt() == 1 {
                return Err(WorkError::retry("the connection dropped"));
            }
            let (start, end) = (bytes.len() * tenth / 10, bytes.len() * (tenth + 1) / 10);
            remote.seek(SeekFrom::Start(start as u64))?;
            remote.write_all(&bytes[start..end])?;
            cx.set_checkpoint(&(tenth + 1)).wait()?;
            cx.set_progress(&(10 * (tenth + 1))).wait()?;
        }
        Ok(target)
    }
}

async fn notify(_: Notify, cx: WorkContext) -> WorkResult {
    let backup = std::path::absolute(cx.input::<PathBuf>()?)?;
    println!("notify    your backup is at {}", backup.display());
    Ok(())
}

impl BlockingWorker<CleanUp> for Archivist {
    /// Empties the outbox of all but its newest archive, which an upload may still need.
    fn execute(&mut self, _: CleanUp, _: &WorkContext) -> WorkResult {
        let mut old =
            fs::read_dir("outbox")?.map(|it| Ok(it?.path())).collect::<io::Result<Vec<_>>>()?;
        old.sort();
        old.pop();
        old.iter().try_for_each(fs::remove_file)?;
        println!("clean-up  old archives removed: {}", old.len());
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    enter_folder()?;
    // The work of a killed run is rescued when its lease ends. The default is 30 seconds.
    let scheduler = Scheduler::builder().lease(2 * SECOND).open("work.db").await?;
    scheduler.register_blocking::<Compress, _>(|| Archivist)?;
    scheduler.register_blocking::<Upload, _>(|| Archivist)?;
    scheduler.register_blocking::<CleanUp, _>(|| Archivist)?;
    scheduler.register_fn(notify)?;

    let clean_up = WorkRequest::every(CleanUp, 2 * SECOND);
    scheduler.schedule(clean_up.unique("clean-up", ExistingPeriodic::Keep)).await?;

    let upload = WorkRequest::once(Upload { to: "remote".into() })
        .constraints(Constraints::new().condition("signed-in"))
        .backoff(Backoff::exponential(SECOND / 2));
    let backup = Chain::begin_with(WorkRequest::once(Compress { file: "app.log".into() }))
        .then(upload)
        .then(WorkRequest::once(Notify))
        .unique("backup", Existing::Keep);
    let backup = scheduler.schedule(backup).await?;
    if backup.placement() == Placement::Kept {
        println!("picking up the backup that an earlier run left");
    }
    scheduler.start().await?;

    let app = scheduler.clone();
    tokio::spawn(async move {
        tokio::time::sleep(SECOND / 2).await;
        app.set_condition("signed-in", true);
    });

    // Shows the first step that has not finished, each time that it changes.
    let steps = Query::all().ids(backup.ids().iter().copied());
    let mut changes = scheduler.observe(steps)?;
    while let Some(steps) = changes.recv().await
        && let Some(step) = steps.iter().find(|step| !step.state().is_finished())
    {
        println!("{:9} {}", step.kind(), describe(step)?);
    }
    backup.finished().await?;
    Ok(scheduler.shutdown(5 * SECOND).await?)
}

fn describe(step: &WorkInfo) -> Result<String, BoxError> {
    Ok(match (step.waits_for(), step.failure(), step.progress::<u32>()?) {
        ([Wait::Constraint(constraint)], ..) => format!("waits for the {constraint}"),
        ([Wait::Delay { .. }, ..], Some(failure), _) => format!("will be retried: {failure}"),
        (.., Some(percent)) => format!("{percent}%, attempt {}", step.attempt()),
        _ => step.state().to_string(),
    })
}

/// Works in the given folder or a temporary one, with a log file to back up.
fn enter_folder() -> io::Result<()> {
    let default = || env::temp_dir().join("workhive-background-work");
    let folder = env::args_os().nth(1).map_or_else(default, PathBuf::from);
    fs::create_dir_all(folder.join("outbox"))?;
    fs::create_dir_all(folder.join("remote"))?;
    env::set_current_dir(folder)?;
    fs::write("app.log", String::from_iter((0..20_000).map(|n| format!("request {n} served\n"))))
}
