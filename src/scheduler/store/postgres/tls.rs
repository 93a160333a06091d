//! What a URL demands of TLS. `sqlx` reads only `sslmode`, and would connect in the clear despite
//! the spellings of other drivers, such as `ssl=true`. Each demand is met or refused.

use std::env;
use std::path::Path;

use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::scheduler::model::error::{Result, SchedulerError};

/// The modes, from the weakest to the strictest.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    #[default]
    Optional,
    Require,
    VerifyCa,
    VerifyFull,
}

#[derive(Default)]
pub(super) struct TlsDemands {
    /// The strictest demand, other than by the `sslmode` that `sqlx` reads.
    level: Level,
    /// Whether the URL has an `sslmode`.
    has_mode: bool,
    root_certificate: Option<String>,
}

impl TlsDemands {
    /// Notes a decoded parameter. Returns whether that deals with it, so that the parameter must
    /// neither go to `sqlx` nor be reported as unknown.
    pub(super) fn note(&mut self, key: &str, value: &str) -> Result<bool> {
        match key {
            "sslmode" | "ssl-mode" => {
                self.has_mode = true;
                return value
                    .parse::<PgSslMode>()
                    .map(|_| false)
                    .map_err(|_| bad_mode("`sslmode`"));
            }
            "sslrootcert" | "ssl-root-cert" | "ssl-ca" if value == "system" => {
                self.level = Level::VerifyFull;
                return Ok(true);
            }
            "sslrootcert" | "ssl-root-cert" | "ssl-ca" => {
                self.root_certificate = Some(value.to_owned());
                return Ok(false);
            }
            _ => {}
        }
        // `&amp;` is left by a URL that was copied from HTML or XML.
        let key = key.trim_start_matches("amp;").to_ascii_lowercase().replace(['-', '_', ' '], "");
        let value = value.trim().to_ascii_lowercase().replace('_', "-");
        let is_switch =
            ["ssl", "tls", "usessl", "usetls", "requiressl", "encrypt", "sslmode"].contains(&&*key);
        let is_about_tls = is_switch || key.contains("ssl") || key.contains("tls");
        let level = match (&*key, &*value) {
            ("sslpassword" | "sslcertmode", _) => return Ok(false),
            ("channelbinding" | "gssencmode", "require") => {
                tracing::warn!(
                    "the PostgreSQL URL requires channel binding or GSSAPI, which the scheduler \
                     lacks, so it requires TLS in their place; `sslmode=verify-full` authenticates \
                     the server"
                );
                Level::Require
            }
            ("sslcrl" | "sslcrldir", list) if !list.is_empty() => {
                return Err(cannot_meet("a check of revoked certificates, with `sslcrl`"));
            }
            ("sslminprotocolversion", "tlsv1.3") => {
                return Err(cannot_meet("TLS 1.3 at least, with `ssl_min_protocol_version`"));
            }
            ("sslrootcert" | "sslca", _) => {
                return Err(cannot_meet(
                    "a root certificate under another name than `sslrootcert`",
                ));
            }
            ("sslnegotiation", "direct") => Level::Require,
            ("sslaccept", "strict") => Level::VerifyFull,
            (_, "require" | "required" | "no-verify") if is_about_tls => Level::Require,
            (_, "verify-ca" | "verifyca") if is_about_tls => Level::VerifyCa,
            (_, "verify-full" | "verifyfull" | "verify-identity") if is_about_tls => {
                Level::VerifyFull
            }
            _ if !is_switch => return Ok(false),
            (_, "" | "true" | "1" | "on" | "yes") => Level::Require,
            (_, "false" | "0" | "off" | "no" | "disable" | "disabled" | "allow" | "prefer") => {
                return Ok(false);
            }
            _ => return Err(cannot_meet("TLS in a form that is not known; write `sslmode=…`")),
        };
        self.level = self.level.max(level);
        Ok(true)
    }

    /// Makes the mode of `options`, which is from the URL or from `PGSSLMODE`, strict enough.
    pub(super) fn apply(self, options: PgConnectOptions) -> Result<PgConnectOptions> {
        // `sqlx` takes a misspelled variable for `prefer`.
        let is_misspelled = |mode: String| !mode.is_empty() && mode.parse::<PgSslMode>().is_err();
        if !self.has_mode && env::var("PGSSLMODE").is_ok_and(is_misspelled) {
            return Err(bad_mode("the variable `PGSSLMODE`"));
        }
        let level = self.level.max(match options.get_ssl_mode() {
            PgSslMode::Disable if self.has_mode && self.level > Level::Optional => {
                return Err(SchedulerError::invalid(
                    "the PostgreSQL URL has `sslmode=disable`, and another parameter that demands \
                     TLS; remove one of them",
                ));
            }
            PgSslMode::Disable | PgSslMode::Allow | PgSslMode::Prefer => Level::Optional,
            PgSslMode::Require => Level::Require,
            PgSslMode::VerifyCa => Level::VerifyCa,
            PgSslMode::VerifyFull => Level::VerifyFull,
        });
        Ok(match level {
            Level::Optional => options,
            Level::Require if !self.has_root_certificate() => options.ssl_mode(PgSslMode::Require),
            Level::Require | Level::VerifyCa => options.ssl_mode(PgSslMode::VerifyCa),
            Level::VerifyFull => options.ssl_mode(PgSslMode::VerifyFull),
        })
    }

    /// As in `psql`, `require` checks the server's certificate only if the root's file exists.
    fn has_root_certificate(&self) -> bool {
        let root = self.root_certificate.clone().or_else(|| env::var("PGSSLROOTCERT").ok());
        let Some(root) = root.filter(|root| !root.is_empty()) else { return false };
        let exists = root.trim_start().starts_with("-----BEGIN") || Path::new(&root).exists();
        if !exists {
            tracing::warn!(
                "the file that `sslrootcert` or `PGSSLROOTCERT` names does not exist, so the \
                 PostgreSQL server's certificate is not checked"
            );
        }
        exists
    }
}

fn bad_mode(source: &str) -> SchedulerError {
    SchedulerError::invalid(format!(
        "{source} for PostgreSQL must be `disable`, `allow`, `prefer`, `require`, `verify-ca` or \
         `verify-full`"
    ))
}

fn cannot_meet(demand: &str) -> SchedulerError {
    SchedulerError::invalid(format!(
        "the scheduler cannot meet the PostgreSQL URL's demand for {demand}"
    ))
}
