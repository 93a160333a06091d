//! Reading a URL so that no part of its password can reach an error or a log.

use percent_encoding::percent_decode_str;
use sqlx::postgres::PgConnectOptions;

use super::tls::TlsDemands;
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

/// Parameters of `psql` and of other drivers. A warning names no other key, since that could be the
/// part of a password that follows an unescaped `&`.
const FOREIGN_PARAMETERS: &str = "\
    channel_binding client_encoding connect_timeout connection_limit currentSchema current_schema \
    fallback_application_name gssencmode keepalives keepalives_count keepalives_idle \
    keepalives_interval load_balance_hosts passfile pgbouncer pool_max_conns pool_timeout \
    require_auth schema search_path service socket_timeout ssl ssl_max_protocol_version \
    ssl_min_protocol_version sslaccept sslcertmode sslcompression sslnegotiation sslpassword sslsni \
    statement_timeout target_session_attrs tcp_user_timeout timezone username";

pub(super) fn parse(url: &str) -> Result<PgConnectOptions> {
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let (scheme, location) = address.split_once("://").ok_or_else(invalid)?;
    let (authority, database) = location.split_once('/').unwrap_or((location, ""));
    let parameters = || query.split('&').filter(|parameter| !parameter.is_empty());
    // Part of an unescaped password can end up in the fragment, the database's name or a
    // parameter's key, and the server's errors would quote it.
    if url.contains('#') || database.contains('@') || parameters().any(|it| key(it).contains('@')) {
        return Err(invalid());
    }

    let (authority, mut known) = match hostless_parameters(authority) {
        Some(parameters) => ("", parameters),
        None => (authority, Vec::new()),
    };
    let mut tls = TlsDemands::default();
    for (parameter, place) in parameters().zip(1..) {
        let (key, value) = parameter.split_once('=').unwrap_or((parameter, ""));
        if key != "password" && hides_tls_parameter(parameter) {
            return Err(SchedulerError::invalid(
                "the PostgreSQL URL has a parameter for TLS after a `;` or a second `?`; join \
                 parameters with `&`",
            ));
        }
        if tls.note(&decoded(key), &decoded(value))? {
            continue;
        }
        if is_known(key) {
            known.push(parameter.to_owned());
        } else {
            warn_ignored(key, place);
        }
    }
    let url = format!("{scheme}://{authority}/{database}?{}", known.join("&"));
    // The parser's own message may quote the URL.
    tls.apply(url.parse().map_err(|_| invalid())?)
}

/// The user, password and port of an `authority` that has no host, as parameters. `psql` takes
/// `postgresql://user@/db?host=/run/postgresql`, but the parser of `sqlx` does not.
fn hostless_parameters(authority: &str) -> Option<Vec<String>> {
    let (login, server) = authority.rsplit_once('@').unwrap_or(("", authority));
    let port = if server.is_empty() { "" } else { server.strip_prefix(':')? };
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let parts = [("user", user), ("password", password), ("port", port)].into_iter();
    let parameter = |(key, value): (&str, &str)| {
        format!("{key}={}", value.replace('&', "%26").replace('+', "%2B"))
    };
    Some(parts.filter(|(_, value)| !value.is_empty()).map(parameter).collect())
}

/// Whether `parameter` is like `application_name=a?sslmode=require`.
fn hides_tls_parameter(parameter: &str) -> bool {
    let parameter = parameter.trim_start_matches("amp;").to_ascii_lowercase();
    let mut hidden = parameter.split(['?', ';']).skip(1);
    hidden.any(|part| part.starts_with("ssl") && part.contains('='))
}

fn warn_ignored(key: &str, place: usize) {
    let name = FOREIGN_PARAMETERS.split(' ').find(|name| name.eq_ignore_ascii_case(key));
    let advice = match name {
        Some("schema" | "currentSchema" | "current_schema" | "search_path") => {
            "; the setting `Scheduler::builder().schema(..)` chooses the schema"
        }
        Some("pgbouncer") => "; the setting for that is `Scheduler::builder().behind_pooler()`",
        Some("username") => "; write `user`",
        _ => "",
    };
    let name = name.map(|name| format!(", `{name}`,")).unwrap_or_default();
    tracing::warn!(
        "parameter {place} of the PostgreSQL URL{name} is not known, and is ignored{advice}"
    );
}

fn decoded(text: &str) -> String {
    percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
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
