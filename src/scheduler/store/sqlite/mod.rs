//! The SQLite store. An operation is [`mod@queued`] for a thread that owns a connection, its
//! [`database`]. One [`writer`] commits the writes in batches, and takes [`turns`] with the writers
//! of other processes. A [`read`] of a file goes to the [`readers`]; in memory the writer runs it.
//!
//! An operation runs on a [`session`], which implements `Tx` in [`sql`]. [`mod@file`] reads the
//! location, [`open`] opens the database, [`migrate`] brings it to the present format, and
//! [`clock`] gives the time of day.
//!
//! It may use `model` and the files directly in `store`.

mod clock;
mod database;
mod deadlines;
mod file;
mod keys;
mod lookups;
mod migrate;
mod open;
mod overview;
mod pages;
mod plain_sql;
mod poll;
mod queue;
mod queued;
mod read;
mod readers;
mod reports;
mod rows;
mod running;
mod select;
mod session;
mod sql;
mod turns;
mod version;
mod writer;

use std::path::Path;
use std::sync::Arc;

pub(crate) use self::clock::Clock;
use self::database::Database;
pub(super) use self::deadlines::present_time;
pub(super) use self::file::File;
use self::file::folder_of;
pub(super) use self::migrate::migration_sql;
use self::open::Connections;
use self::queued::queued;
use self::read::{Read, ReadKind};
use self::readers::{READERS, Readers};
use self::turns::Turnstile;
use self::writer::Writer;
use super::StoreOp;
use super::migrations::Format;
use crate::scheduler::model::error::{IntoStoreError, Result, ResultExt, SchedulerError};
use crate::scheduler::model::{OpenMode, Settings};
use crate::scheduler::store::ChangeBus;
use crate::{Hive, OnPanic, Worker, dispatch};

#[derive(Clone)]
pub(crate) struct Sqlite {
    writer: Worker<Writer>,
    /// `None` for a store in memory.
    readers: Option<Arc<Readers>>,
    file: Arc<File>,
    is_read_only: bool,
}

impl Sqlite {
    pub(super) async fn open(file: File, settings: &Settings, bus: Arc<ChangeBus>) -> Result<Self> {
        let input = (file.clone(), settings.durability, settings.mode);
        let Connections { writer, readers, log } =
            dispatch::on_background(input, |(file, durability, mode)| {
                open::connect(&file, durability, mode, READERS)
            })
            .await
            .store_err()??;
        let is_read_only = settings.mode == OpenMode::ReadOnly;
        if log.is_some() && !is_read_only {
            version::warn_if_faulty();
        }
        let clock: Arc<Clock> = Hive::current().extension();
        let database = |connection| Database { connection, clock: clock.clone(), bus: bus.clone() };
        let no_thread = |error| SchedulerError::store("cannot open the SQLite store", error);
        let writer = Writer::new(database(writer), Turnstile::new(log.as_deref()));
        let writer = Worker::builder()
            .name("workhive.sqlite")
            .stop_last()
            // A panic drops the current batch, and the next batch rolls back any open transaction.
            .on_panic(OnPanic::Resume)
            .spawn_thread(|| writer)
            .map_err(no_thread)?;
        let readers =
            log.map(|log| Readers::spawn(readers.into_iter().map(database), log, &writer));
        let readers = readers.transpose().map_err(no_thread)?.map(Arc::new);
        Ok(Self { writer, readers, file: Arc::new(file), is_read_only })
    }

    pub(super) async fn read_format(file: File) -> Result<Format> {
        dispatch::on_background(file, |file| open::stored_format(&file)).await.store_err()?
    }

    pub(super) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        if S::WRITES && self.is_read_only {
            return Err(SchedulerError::read_only());
        }
        let kind = ReadKind::of(&op);
        let (op, reply) = queued(op);
        if S::WRITES {
            self.writer.call(op, Writer::write).tell().await.store_err()?;
            return reply.await.store_err()?;
        }
        let (read, _cancel_on_drop) = Read::new(kind, op);
        match &self.readers {
            Some(readers) => readers.submit(read),
            None => self.writer.call(read, Writer::read).tell().await.store_err()?,
        }
        reply.await.store_err()?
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
        self.file().map(folder_of)
    }

    pub(super) fn file(&self) -> Option<&Path> {
        match &*self.file {
            File::Memory => None,
            File::OnDisk { path, .. } => Some(path),
        }
    }
}

impl IntoStoreError for rusqlite::Error {
    fn into_error(self) -> SchedulerError {
        SchedulerError::store("the SQLite store failed", self)
    }
}
