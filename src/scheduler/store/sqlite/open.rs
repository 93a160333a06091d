//! Opening the file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::file::{File, folder_of};
use super::migrate;
use super::turns::{BUSY_TIMEOUT, wait_for_locks};
use crate::scheduler::model::Durability;
use crate::scheduler::model::error::{Result, SchedulerError};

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
pub(super) fn connect(file: &File, durability: Durability, readers: usize) -> Result<Connections> {
    let writer = open(file, durability)?;
    let path = match (file, writer.path()) {
        (File::Memory, _) | (_, Some("")) => {
            return Ok(Connections { writer, readers: Vec::new(), log: None });
        }
        // SQLite keeps the log beside the file to which a symbolic link leads.
        (_, Some(resolved)) => PathBuf::from(resolved),
        (File::OnDisk { path, .. }, None) => path.canonicalize().unwrap_or_else(|_| path.clone()),
    };
    let readers = (0..readers).map(|_| open_reader(&path)).collect::<rusqlite::Result<_>>();
    let readers = readers.map_err(|error| cannot_open(file, error))?;
    Ok(Connections { writer, readers, log: Some(with_suffix(&path, "-wal")) })
}

fn open_reader(path: &Path) -> rusqlite::Result<Connection> {
    // Not opened read-only, because whichever connection closes last must remove the log.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    wait_for_locks(&connection)?;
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
    wait_for_locks(&connection)?;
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
