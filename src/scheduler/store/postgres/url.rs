//! Reading a URL so that no part of its password can reach an error or a log.

use sqlx::postgres::PgConnectOptions;

use crate::scheduler::model::error::{Result, SchedulerError};

/// The URL parameters that `sqlx` knows, besides `options`. It would log any other parameter with
/// its value.
const PARAMETERS: &[&str] = &[
    "application_name",
    "dbname",
    "host",
    "hostaddr",
    "password",
    "port",
    "ssl-ca",
    "ssl-cert",
    "ssl-key",
    "ssl-mode",
    "ssl-root-cert",
    "sslcert",
    "sslkey",
    "sslmode",
    "sslrootcert",
    "statement-cache-capacity",
    "user",
];

pub(super) fn parse(url: &str) -> Result<PgConnectOptions> {
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let (_, location) = address.split_once("://").ok_or_else(invalid)?;
    let database = location.split_once('/').map_or("", |(_, database)| database);
    let parameters = || query.split('&').filter(|parameter| !parameter.is_empty());
    // Part of an unescaped password can end up in the fragment, the database's name or a
    // parameter's key, and the server's errors would quote it.
    if url.contains('#') || database.contains('@') || parameters().any(|it| key(it).contains('@')) {
        return Err(invalid());
    }

    let mut known = Vec::new();
    for (parameter, place) in parameters().zip(1..) {
        if is_known(key(parameter)) {
            known.push(parameter);
        } else {
            tracing::warn!("parameter {place} of the PostgreSQL URL is not known, and is ignored");
        }
    }
    // The parser's own message may quote the URL.
    format!("{address}?{}", known.join("&")).parse().map_err(|_| invalid())
}

fn key(parameter: &str) -> &str {
    parameter.split_once('=').map_or(parameter, |(key, _)| key)
}

fn is_known(key: &str) -> bool {
    let is_option = |rest: &str| rest.is_empty() || rest.starts_with(['[', '%']);
    PARAMETERS.contains(&key) || key.strip_prefix("options").is_some_and(is_option)
}

fn invalid() -> SchedulerError {
    SchedulerError::invalid(
        "the PostgreSQL URL is not valid; write `postgres://user:password@host:port/database?sslmode=require`, \
         with `%` escapes for any of `@ / ? # %` in the password or the database's name",
    )
}
