//! Opening the file.

use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::file::{File, folder_of};
use super::migrate;
use crate::scheduler::model::Durability;
use crate::scheduler::model::error::{Result, SchedulerError};

/// How long a statement waits for another process's lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) fn open(file: &File, durability: Durability) -> Result<Connection> {
    let began = Instant::now();
    loop {
        match try_open(file, durability) {
            Ok(opened) => return opened,
            // Changing the journal mode does not wait for locks, so processes that start together
            // collide.
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && began.elapsed() < 2 * BUSY_TIMEOUT =>
            {
                std::thread::sleep(Duration::from_millis(fastrand::u64(1..20)));
            }
            Err(error) => {
                let cause = diagnose(file, &error)
                    .map(|cause| format!(", because {cause}"))
                    .unwrap_or_default();
                return Err(SchedulerError::store(
                    format_args!("cannot open the SQLite store {file}{cause}"),
                    error,
                ));
            }
        }
    }
}

fn try_open(file: &File, durability: Durability) -> rusqlite::Result<Result<Connection>> {
    let mut connection = match file {
        File::Memory => Connection::open_in_memory()?,
        File::OnDisk { path, create } => {
            let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            flags.set(OpenFlags::SQLITE_OPEN_CREATE, *create);
            Connection::open_with_flags(path, flags)?
        }
    };
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);

    // Refuse a newer format before writing anything, even the journal mode.
    if let Err(newer) = migrate::check(&connection)? {
        return Ok(Err(newer));
    }
    let synchronous = match durability {
        Durability::PowerCut => "FULL",
        Durability::ProcessKill => "NORMAL",
    };
    connection.query_row("PRAGMA journal_mode = WAL", [], |_| Ok(()))?;
    connection.execute_batch(&format!(
        "PRAGMA synchronous = {synchronous};
         PRAGMA fullfsync = ON;
         PRAGMA temp_store = MEMORY;
         PRAGMA cache_size = -16384;"
    ))?;

    Ok(migrate::migrate(&mut connection)?.map(|()| connection))
}

/// Looks for the cause of `error`, since SQLite says only that it is unable to open the file.
fn diagnose(file: &File, error: &rusqlite::Error) -> Option<String> {
    let File::OnDisk { path, create } = file else { return None };
    let folder = folder_of(path);
    let cannot_write =
        matches!(error.sqlite_error_code(), Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly));
    Some(if path.is_dir() {
        "that is a folder; name a file in it".to_owned()
    } else if !folder.is_dir() {
        format!("the folder {folder:?} does not exist")
    } else if !create && !path.exists() {
        "the file does not exist, and `mode=rw` does not create it".to_owned()
    } else if error.sqlite_error_code() == Some(ErrorCode::SystemIoFailure)
        && fs4::available_space(folder).is_ok_and(|bytes| bytes < 64 * 1024)
    {
        "the disk is full".to_owned()
    } else if cannot_write {
        format!(
            "the file or its folder {folder:?} is read-only for this process; SQLite must write \
             both"
        )
    } else {
        return None;
    })
}
