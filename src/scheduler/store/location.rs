//! Reading the URL or path that names a store. Errors quote no part that could be a password.

use std::ffi::OsStr;

use crate::scheduler::model::error::{Result, SchedulerError};

#[cfg_attr(not(all(feature = "sqlite-store", feature = "postgres-store")), expect(dead_code))]
pub(super) enum Location<'a> {
    SqlitePath(&'a OsStr),
    /// What follows the scheme.
    SqliteUrl(&'a str),
    Postgres(&'a str),
}

const FORMS: &str =
    "give a file's path, `sqlite://<path>` or `postgres://<user>@<host>/<database>`";

impl<'a> Location<'a> {
    pub(super) fn parse(location: &'a OsStr) -> Result<Self> {
        let Some(text) = location.to_str() else { return Ok(Self::SqlitePath(location)) };
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        let is_scheme = |scheme: &&str| {
            scheme.len() > 1
                && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-._".contains(c))
        };
        let scheme = text.split_once(':').map(|(scheme, _)| scheme).filter(is_scheme);
        let rest = scheme.map_or(text, |scheme| &text[scheme.len() + 1..]);
        match scheme.map(str::to_ascii_lowercase).as_deref() {
            _ if text.is_empty() => {
                Err(SchedulerError::invalid(format!("the store's location is empty; {FORMS}")))
            }
            Some("postgres" | "postgresql") => Ok(Self::Postgres(text)),
            Some("sqlite" | "sqlite3" | "file") => Ok(Self::SqliteUrl(rest)),
            Some(other) if rest.starts_with("//") => Err(SchedulerError::invalid(format!(
                "the scheduler has no store for `{other}://` URLs; {FORMS}"
            ))),
            _ if text.starts_with(['/', '\\', '.']) => Ok(Self::SqlitePath(location)),
            // A mistyped connection string must not become the name of a SQLite file.
            _ if is_connection_string(text) => Err(SchedulerError::invalid(format!(
                "the store's location is neither a URL nor a path; {FORMS}, and put `./` before \
                 a file's name if it is meant as one"
            ))),
            _ => Ok(Self::SqlitePath(location)),
        }
    }
}

/// Whether `text` contains a database's connection settings, or a `user:password@`.
fn is_connection_string(text: &str) -> bool {
    const MARKS: [&str; 7] =
        ["://", "password=", "pwd=", "host=", "server=", "dbname=", "database="];
    let text = text.to_ascii_lowercase();
    let past_drive = match text.as_bytes() {
        [b'a'..=b'z', b':', b'/' | b'\\', ..] => &text[2..],
        _ => &text,
    };
    MARKS.iter().any(|mark| text.contains(mark))
        || past_drive.split_once(':').is_some_and(|(_, rest)| rest.contains('@'))
}
