//! The SQLite store. One thread worker owns the connection, and commits whatever is in its mailbox
//! together, so that many callers share one sync of the disk.

mod clock;
mod file;
mod open;
mod rows;
mod select;
mod session;
mod sql;

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rusqlite::Connection;

pub(crate) use self::clock::Clock;
pub(super) use self::file::File;
use self::file::folder_of;
use self::session::SqliteTx;
use super::Step;
use crate::scheduler::model::Settings;
use crate::scheduler::model::error::{Cause, Lift, Result, SchedulerError};
use crate::scheduler::store::{Changes, Hub};
use crate::{Hive, OnPanic, Promise, Reply, Worker, current, dispatch, promise};

#[derive(Clone)]
pub(crate) struct Sqlite {
    writer: Worker<Writer>,
    file: Arc<File>,
}

impl Sqlite {
    pub(super) async fn open(file: File, settings: &Settings, hub: Arc<Hub>) -> Result<Self> {
        let input = (file.clone(), settings.durability);
        let connection =
            dispatch::on_background(input, |(file, durability)| open::open(&file, durability))
                .await
                .lift()??;
        let clock = Hive::current().extension();
        let writer = Worker::builder()
            .name("workhive.sqlite")
            .stop_last()
            // A panic drops its batch, and the next one rolls back what that left open.
            .on_panic(OnPanic::Resume)
            .spawn_thread(|| Writer { connection, clock, hub, batch: Vec::new() })
            .map_err(|error| SchedulerError::store("cannot open the SQLite store", error))?;
        Ok(Self { writer, file: Arc::new(file) })
    }

    pub(super) async fn run<S: Step>(&self, step: S) -> Result<S::Output> {
        let (promise, reply): (_, Reply<Result<S::Output>>) = promise();
        let errand: Box<dyn Errand> = Box::new(Pending { step, promise, done: None });
        self.writer.call(errand, Writer::enlist).tell().await.lift()?;
        reply.await.lift()?
    }

    pub(super) fn is_exclusive(&self) -> bool {
        matches!(*self.file, File::Memory)
    }

    pub(super) fn is_remote(&self) -> bool {
        false
    }

    pub(super) fn listen(&self) -> bool {
        false
    }

    pub(super) fn folder(&self) -> Option<&Path> {
        match &*self.file {
            File::Memory => None,
            File::OnDisk { path, .. } => Some(folder_of(path)),
        }
    }
}

impl Cause for rusqlite::Error {
    fn into_error(self) -> SchedulerError {
        SchedulerError::store("the SQLite store failed", self)
    }
}

struct Writer {
    connection: Connection,
    clock: Arc<Clock>,
    hub: Arc<Hub>,
    batch: Vec<Box<dyn Errand>>,
}

impl Writer {
    fn enlist(&mut self, errand: Box<dyn Errand>) {
        self.batch.push(errand);
        // The commit goes behind whatever else is in the mailbox by now.
        let commit_later =
            || current()?.downcast::<Self>()?.call((), |me, ()| me.commit()).try_tell().ok();
        if self.batch.len() == 1 && commit_later().is_none() {
            self.commit();
        }
    }

    fn commit(&mut self) {
        // Reads go by themselves: they need no lock, and so succeed while another process has it.
        let (mut writes, reads): (Vec<_>, Vec<_>) =
            self.batch.drain(..).partition(|errand| errand.writes());
        match self.transact(&mut writes) {
            // One step's fault must not fail the others.
            Err(Fault::Step(_)) if writes.len() > 1 => {
                writes.into_iter().for_each(|errand| self.run_alone(errand))
            }
            result => writes
                .into_iter()
                .for_each(|errand| errand.answer(result.as_ref().err(), &self.hub)),
        }
        reads.into_iter().for_each(|errand| self.run_alone(errand));
    }

    fn run_alone(&mut self, mut errand: Box<dyn Errand>) {
        let result = self.transact(std::slice::from_mut(&mut errand));
        errand.answer(result.as_ref().err(), &self.hub);
    }

    fn transact(&mut self, errands: &mut [Box<dyn Errand>]) -> Result<(), Fault> {
        let Some(first) = errands.first() else { return Ok(()) };
        self.roll_back();
        self.execute(if first.writes() { "BEGIN IMMEDIATE" } else { "BEGIN" })
            .map_err(Fault::Begin)?;
        let mut tx = SqliteTx { connection: &mut self.connection, now: self.clock.now() };
        let applied = errands.iter_mut().try_for_each(|errand| errand.apply(&mut tx));
        applied
            .and_then(|()| self.execute("COMMIT"))
            .map_err(Fault::Step)
            .inspect_err(|_| self.roll_back())
    }

    fn execute(&self, sql: &str) -> Result<()> {
        self.connection.prepare_cached(sql).lift()?.execute([]).lift()?;
        Ok(())
    }

    fn roll_back(&self) {
        // After some errors SQLite has done it already. If it fails, so does the next `BEGIN`.
        if !self.connection.is_autocommit() {
            let _ = self.execute("ROLLBACK");
        }
    }
}

/// Those who wait for a change then read the store, and learn that it is closed.
impl Drop for Writer {
    fn drop(&mut self) {
        self.hub.publish_everything();
    }
}

enum Fault {
    Begin(SchedulerError),
    Step(SchedulerError),
}

/// A step with its types erased. It is answered only after its transaction has ended.
trait Errand: Send {
    fn writes(&self) -> bool;

    fn apply(&mut self, tx: &mut SqliteTx<'_>) -> Result<()>;

    fn answer(self: Box<Self>, fault: Option<&Fault>, hub: &Hub);
}

struct Pending<S: Step> {
    step: S,
    promise: Promise<Result<S::Output>>,
    done: Option<(S::Output, Changes)>,
}

impl<S: Step> Errand for Pending<S> {
    fn writes(&self) -> bool {
        S::WRITES
    }

    fn apply(&mut self, tx: &mut SqliteTx<'_>) -> Result<()> {
        let mut changes = Changes::default();
        let polled =
            pin!(self.step.apply(tx, &mut changes)).poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(output) = polled else {
            unreachable!("a step awaits only the store, and SQLite answers at once")
        };
        self.done = Some((output?, changes));
        Ok(())
    }

    fn answer(self: Box<Self>, fault: Option<&Fault>, hub: &Hub) {
        match (fault, self.done) {
            (Some(Fault::Begin(error) | Fault::Step(error)), _) => {
                self.promise.set(Err(error.clone()))
            }
            (None, Some((output, changes))) => {
                // From here, so that it happens even if the caller has gone.
                hub.publish(&changes);
                self.promise.set(Ok(output));
            }
            (None, None) => unreachable!("a committed step has been applied"),
        }
    }
}
