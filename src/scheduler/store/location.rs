//! Reading the URL or path that names a store. Errors quote no part that could be a password.

use std::ffi::OsStr;
use std::path::Path;

use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::model::text::unwrapped;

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
        let Some(typed) = location.to_str() else { return Ok(Self::SqlitePath(location)) };
        let text = unwrapped(typed);
        // Earlier versions took a path letter for letter, so such a file may hold work.
        if text != typed && Path::new(typed).is_file() {
            tracing::warn!(
                "the name of the SQLite file {typed:?} has white space or quotes around it; it is \
                 opened because it exists, and otherwise {text:?} would be"
            );
            return Ok(Self::SqlitePath(location));
        }
        let path = || check_file_name(text).map(|()| Self::SqlitePath(text.as_ref()));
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
            _ if text.starts_with(['/', '\\', '.']) => path(),
            // A mistyped connection string must not become the name of a SQLite file.
            _ if is_connection_string(text) => Err(SchedulerError::invalid(format!(
                "the store's location is neither a URL nor a path; {FORMS}, and put `./` before \
                 a file's name if it is meant as one"
            ))),
            _ => path(),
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

/// Refuses a `path` that is plainly a mistake in the configuration, which would otherwise give a
/// new, empty store. A file that exists passes under any name.
pub(super) fn check_file_name(path: &str) -> Result<()> {
    let file = Path::new(path);
    if path == ":memory:" || file.exists() {
        return Ok(());
    }
    // A folder that exists is no mistake either.
    let folder = file.ancestors().skip(1).find(|folder| folder.is_dir());
    let new = folder.and_then(|folder| file.strip_prefix(folder).ok()?.to_str()).unwrap_or(path);
    let lower = path.to_ascii_lowercase();
    let is_assignment = |(name, _): (&str, &str)| {
        is_variable_name(name.strip_prefix("export ").unwrap_or(name).trim_end())
            || ["data source", "datasource", "filename"].contains(&&*name.trim().to_lowercase())
    };
    let mistake = if has_variable(new) {
        "has a variable that was not expanded, such as `${NAME}`; give the variable's value"
    } else if new == path && path.starts_with("~/") {
        "begins with `~`, which only a shell expands; give the whole path"
    } else if new == path && path.split_once('=').is_some_and(is_assignment) {
        "has a setting's name in it; give only what follows the `=`"
    } else if new.contains(['\n', '\r']) {
        "has more than one line"
    } else if new.contains(" # ") || new.contains("\t#") {
        "has a `#` comment after it; put the comment on a line of its own"
    } else if path.starts_with([' ', '"']) || path.ends_with('"') {
        "has a stray space or quote"
    } else if lower.contains(':') && lower.trim_matches(':') == "memory" {
        "is misspelled; a store in memory is `:memory:`"
    } else if lower.starts_with("jdbc:") {
        "is a JDBC URL; leave out `jdbc:`"
    } else {
        return Ok(());
    };
    Err(SchedulerError::invalid(format!(
        "the store's location {mistake}. If that is the file's name, create the file first"
    )))
}

/// Whether `path` refers to a variable, as shells, Windows, Kubernetes and templates write it.
fn has_variable(path: &str) -> bool {
    let names_variable = |part: &str| {
        let name = part.strip_prefix('$').or_else(|| part.strip_prefix('%')?.strip_suffix('%'));
        name.is_some_and(is_variable_name)
    };
    ["${", "$(", "{{", "$env:"].iter().any(|mark| path.contains(mark))
        || path.split(['/', '\\', '.', '-']).any(names_variable)
}

fn is_variable_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_uppercase())
        && name.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_')
}
