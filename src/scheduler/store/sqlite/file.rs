//! Which file a SQLite location names.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::location::check_file_name;

#[derive(Clone, Debug)]
pub(crate) enum File {
    Memory,
    OnDisk { path: PathBuf, create: bool },
}

impl File {
    pub(crate) fn at(path: &OsStr) -> Self {
        if path == ":memory:" {
            Self::Memory
        } else {
            Self::OnDisk { path: path.into(), create: true }
        }
    }

    /// Takes what follows `sqlite:`. As in sqlx, two slashes are skipped, so an absolute path has
    /// three.
    pub(crate) fn from_url(url: &str) -> Result<Self> {
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        let path = percent_decode_str(path.strip_prefix("//").unwrap_or(path)).decode_utf8();
        let path = path.map_err(|_| {
            SchedulerError::invalid("the SQLite URL has `%` escapes that are not UTF-8")
        })?;
        // `sqlite:///C:/work.db`
        let path = path
            .strip_prefix('/')
            .filter(|rest| cfg!(windows) && rest.get(1..2) == Some(":"))
            .unwrap_or(&path);
        let mut file = Self::at(path.as_ref());
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match (parameter, &mut file) {
                ("mode=memory", _) => file = Self::Memory,
                ("mode=rw", Self::OnDisk { create, .. }) => *create = false,
                ("mode=rw" | "mode=rwc" | "cache=private", _)
                | ("cache=shared", Self::OnDisk { .. }) => {}
                _ => {
                    let name = parameter
                        .split('=')
                        .next()
                        .filter(|name| *name != "mode")
                        .unwrap_or(parameter);
                    return Err(SchedulerError::invalid(format!(
                        "the SQLite URL has the parameter {name:?}, but the scheduler takes only \
                         `mode=rwc`, `mode=rw` and `mode=memory`"
                    )));
                }
            }
        }
        match file {
            Self::OnDisk { .. } if path.is_empty() => Err(SchedulerError::invalid(
                "the SQLite URL names no file; write `sqlite://work.db` or `sqlite::memory:`",
            )),
            Self::OnDisk { .. } => check_file_name(path).map(|()| file),
            Self::Memory => Ok(file),
        }
    }
}

impl fmt::Display for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("in memory"),
            Self::OnDisk { path, .. } => write!(f, "{path:?}"),
        }
    }
}

pub(super) fn folder_of(file: &Path) -> &Path {
    file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
