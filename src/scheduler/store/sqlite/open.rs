//! Opening the file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::file::{File, folder_of};
use super::migrate;
use super::turns::{BUSY_TIMEOUT, wait_for_locks};
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::{Durability, OpenMode};
use crate::scheduler::store::migrations::Format;

/// The size in bytes to which SQLite cuts the write-ahead log when it starts the log afresh. That
/// happens at about 4 MiB unless a reader holds it back, so the log of a busy store is not cut.
const LOG_SIZE_LIMIT: u32 = 16 << 20;

pub(super) struct Connections {
    pub(super) writer: Connection,
    /// Empty for a store in memory.
    pub(super) readers: Vec<Connection>,
    /// The write-ahead log, or `None` for a store in memory.
    pub(super) log: Option<PathBuf>,
}

/// Opens all connections at once, since the path might name another file later.
pub(super) fn connect(
    file: &File,
    durability: Durability,
    mode: OpenMode,
    readers: usize,
) -> Result<Connections> {
    if mode != OpenMode::Migrating {
        migrate::require_current(&stored_format(file)?, file)?;
    }
    let writer = match (file, mode) {
        (File::OnDisk { path, .. }, OpenMode::ReadOnly) => {
            open_read_only(path).map_err(|error| cannot_open(file, error))?
        }
        _ => open(file, durability)?,
    };
    let path = match (file, writer.path()) {
        (File::Memory, _) | (_, Some("")) => {
            return Ok(Connections { writer, readers: Vec::new(), log: None });
        }
        // SQLite keeps the log beside the file to which a symbolic link leads.
        (_, Some(resolved)) => PathBuf::from(resolved),
        (File::OnDisk { path, .. }, None) => path.canonicalize().unwrap_or_else(|_| path.clone()),
    };
    let open_one = if mode == OpenMode::ReadOnly { open_read_only } else { open_reader };
    let readers = (0..readers).map(|_| open_one(&path)).collect::<rusqlite::Result<_>>();
    let readers = readers.map_err(|error| cannot_open(file, error))?;
    Ok(Connections { writer, readers, log: Some(with_suffix(&path, "-wal")) })
}

/// The format of the store in `file`, which is neither made nor changed.
pub(super) fn stored_format(file: &File) -> Result<Format> {
    match file {
        File::OnDisk { path, .. } if !path.try_exists().is_ok_and(|exists| !exists) => {
            let format = open_read_only(path).and_then(|it| migrate::read_format(&it));
            format.map_err(|error| cannot_open(file, error))
        }
        _ => Ok(Format::default()),
    }
}

/// A reader asks for leave to write, because whichever connection closes last must remove the log.
const READER: OpenFlags = OpenFlags::SQLITE_OPEN_READ_WRITE.union(OpenFlags::SQLITE_OPEN_NO_MUTEX);

fn open_reader(path: &Path) -> rusqlite::Result<Connection> {
    prepare_reader(Connection::open_with_flags(path, READER)?)
}

/// As [`open_reader`], for a file that this process may be unable to write.
///
/// If such a file has no log, no process is using it. Reading it would then fail, or make a log that
/// the file's owner cannot write. So it is read as a file that never changes, which needs no log.
fn open_read_only(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, READER)?;
    let path = connection.path().map_or(path, Path::new);
    if with_suffix(path, "-wal").exists() || check_writable(&connection).is_ok() {
        return prepare_reader(connection);
    }
    let escaped = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
        | OpenFlags::SQLITE_OPEN_URI
        | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    prepare_reader(Connection::open_with_flags(format!("file:{escaped}?immutable=1"), flags)?)
}

fn prepare_reader(mut connection: Connection) -> rusqlite::Result<Connection> {
    wait_for_locks(&mut connection)?;
    connection.set_prepared_statement_cache_capacity(64);
    connection.execute_batch(
        "PRAGMA query_only = ON;
         PRAGMA fullfsync = ON;
         PRAGMA temp_store = MEMORY;",
    )?;
    // The first read opens the log.
    connection.query_row("SELECT count(*) FROM sqlite_master", [], |_| Ok(()))?;
    Ok(connection)
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

fn open(file: &File, durability: Durability) -> Result<Connection> {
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
            Err(error) => return Err(cannot_open(file, error)),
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
    check_writable(&connection)?;
    wait_for_locks(&mut connection)?;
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
    connection
        .query_row(&format!("PRAGMA journal_size_limit = {LOG_SIZE_LIMIT}"), [], |_| Ok(()))?;
    connection.execute_batch(&format!(
        "PRAGMA synchronous = {synchronous};
         PRAGMA fullfsync = ON;
         PRAGMA temp_store = MEMORY;
         PRAGMA cache_size = -16384;"
    ))?;

    Ok(migrate::migrate(&mut connection)?.map(|()| connection))
}

/// Tries a write and rolls it back. SQLite opens a file that it may not write as read-only, with no
/// error, and even `BEGIN IMMEDIATE` then succeeds.
///
/// This must come before any read, which would leave `-wal` and `-shm` files that are read-only too.
fn check_writable(connection: &Connection) -> rusqlite::Result<()> {
    // SQLite tests for a read-only file before it takes the lock, so there is no need to wait.
    connection.busy_timeout(Duration::ZERO)?;
    let written = connection.execute_batch("BEGIN; PRAGMA user_version = 0");
    if !connection.is_autocommit() {
        connection.execute_batch("ROLLBACK")?;
    }
    match written {
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::ReadOnly) => Err(error),
        _ => Ok(()),
    }
}

fn cannot_open(file: &File, error: rusqlite::Error) -> SchedulerError {
    let cause =
        diagnose(file, &error).map(|cause| format!(", because {cause}")).unwrap_or_default();
    SchedulerError::store(format_args!("cannot open the SQLite store {file}{cause}"), error)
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
        let is_read_only =
            |part: &PathBuf| part.metadata().is_ok_and(|it| it.permissions().readonly());
        match ["", "-wal", "-shm"].map(|end| with_suffix(path, end)).into_iter().find(is_read_only)
        {
            Some(part) => format!("the file {part:?} is read-only"),
            None => format!(
                "the file, its `-wal` or `-shm` file, or its folder {folder:?} is read-only for \
                 this process; SQLite must write them all"
            ),
        }
    } else {
        return None;
    })
}
