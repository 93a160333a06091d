//! Making a pool, and checking the schema's name.

use std::time::Duration;

use sqlx::postgres::PgPoolOptions;
use sqlx::{Connection, PgPool};
use tokio::time::timeout;

use super::connection::PING_LIMIT;
use super::server::CONNECT_LIMIT;
use crate::scheduler::model::error::{Result, SchedulerError};

pub(super) fn pool_for(url: &str) -> Result<PgPool> {
    let options = super::url::parse(url)?;
    let name = options.get_application_name().unwrap_or("workhive").to_owned();
    // PgBouncer refuses a client that sets the digits.
    let options = options.application_name(&name).extra_float_digits(None);
    Ok(PgPoolOptions::new()
        .max_connections(16)
        .acquire_timeout(CONNECT_LIMIT)
        // A connection that was in use a moment ago is not worth a round trip to test.
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move {
                Ok(about.idle_for < Duration::from_millis(250)
                    || matches!(timeout(PING_LIMIT, connection.ping()).await, Ok(Ok(()))))
            })
        })
        .connect_lazy_with(options))
}

/// Checks a schema's name, and quotes it as a SQL identifier.
pub(super) fn quote_schema(name: &str) -> Result<String> {
    let fault = if !(1..=63).contains(&name.len()) || name.contains('\0') {
        Some("must be 1 to 63 bytes, with no NUL")
    } else if name == "$user" || name.starts_with("pg_") {
        Some("is reserved; PostgreSQL keeps `$user` and all that begins with `pg_` for itself")
    } else {
        None
    };
    if let Some(fault) = fault {
        return Err(SchedulerError::invalid(format!("the schema name {name:?} {fault}")));
    }
    Ok(format!("\"{}\"", name.replace('"', "\"\"")))
}
