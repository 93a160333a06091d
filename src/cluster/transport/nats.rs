//! Core NATS, through `async-nats`.
//!
//! A process subscribes to `PREFIX.CLUSTER.ADDRESS` and to `PREFIX.CLUSTER.all`. Keys are never part
//! of a subject. Nothing here uses requests, "no responders" or JetStream.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, Subject, Subscriber};
use async_trait::async_trait;
use bytes::Bytes;
use futures_core::Stream;
use parking_lot::Mutex;

use super::nats_url::{self, Login};
use super::{Connection, Connector, Destination, Inbox, Outbox};
use crate::backoff::doubled;
use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};
use crate::cluster::model::ids::Address;
use crate::error::with_sources;

/// How to reach NATS. [`ClusterBuilder::nats`](crate::cluster::ClusterBuilder::nats) takes this, or
/// only a URL.
///
/// ```
/// use workhive::cluster::{Cluster, Nats};
///
/// let nats = Nats::new("tls://nats-1.internal,tls://nats-2.internal")
///     .credentials_file("/etc/shop/nats.creds")
///     .root_certificates("/etc/shop/ca.pem")
///     .subject_prefix("shop");
/// let settings = Cluster::builder().nats(nats);
/// ```
#[derive(Clone)]
#[must_use]
pub struct Nats {
    urls: String,
    prefix: String,
    login: Option<Login>,
    credentials_file: Option<PathBuf>,
    root_certificates: Option<PathBuf>,
    client_certificate: Option<(PathBuf, PathBuf)>,
}

impl Nats {
    /// `urls` are the servers of one NATS cluster, with commas between them. Each is
    /// `nats://host:port`, or `tls://host:port` to demand TLS. It may have a login, as
    /// `user:password@` or `token@`. The text is checked when the cluster is built.
    pub fn new(urls: impl Into<String>) -> Self {
        Self {
            urls: urls.into(),
            prefix: "workhive".to_owned(),
            login: None,
            credentials_file: None,
            root_certificates: None,
            client_certificate: None,
        }
    }

    /// What every subject begins with, which is `workhive` by default. A process must be allowed to
    /// publish and subscribe to `PREFIX.>`.
    pub fn subject_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.prefix = prefix.into();
        self
    }

    /// Logs in with these, in place of any login in the URLs.
    pub fn user_and_password(
        mut self,
        user: impl Into<String>,
        password: impl Into<String>,
    ) -> Self {
        self.login = Some(Login::Password { user: user.into(), password: password.into() });
        self
    }

    /// Logs in with a token, in place of any login in the URLs.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.login = Some(Login::Token(token.into()));
        self
    }

    /// Logs in with a `.creds` file, which holds a user's JWT and seed.
    pub fn credentials_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials_file = Some(path.into());
        self
    }

    /// Demands TLS, and trusts the certificates in this PEM file in place of the system's.
    pub fn root_certificates(mut self, path: impl Into<PathBuf>) -> Self {
        self.root_certificates = Some(path.into());
        self
    }

    /// Demands TLS, and shows the server the certificate in these PEM files.
    pub fn client_certificate(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.client_certificate = Some((certificate.into(), key.into()));
        self
    }

    fn check_prefix(&self) -> Result<()> {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        let is_token = |token: &str| !token.is_empty() && token.chars().all(is_allowed);
        if self.prefix.len() <= 128 && self.prefix.split('.').all(is_token) {
            return Ok(());
        }
        Err(invalid(format!(
            "the subject prefix {:?} is not valid; write up to 128 ASCII letters, digits, `-` and \
             `_`, with single dots between words",
            self.prefix
        )))
    }

    async fn options(&self, login: Option<Login>, lease: Duration) -> Result<ConnectOptions> {
        // The client gives up a silent connection after three pings, which is well within a lease.
        let ping_interval = (lease / 8).clamp(Duration::from_millis(250), Duration::from_secs(5));
        let delay = |tries: usize| {
            doubled(Duration::from_millis(5), tries.min(8) as u32).min(Duration::from_millis(250))
        };
        let mut options = ConnectOptions::new()
            .name("workhive")
            .ping_interval(ping_interval)
            .reconnect_delay_callback(delay)
            // The links resend what is lost, so a long queue would only hold stale packets.
            .client_capacity(256);
        options = match self.login.clone().or(login) {
            Some(Login::Token(token)) => options.token(token),
            Some(Login::Password { user, password }) => options.user_and_password(user, password),
            None => options,
        };
        if let Some(path) = &self.credentials_file {
            options = options.credentials_file(path).await.map_err(|error| {
                invalid(format!(
                    "the NATS credentials in {} cannot be used: {error}",
                    path.display()
                ))
            })?;
        }
        if let Some(path) = &self.root_certificates {
            options = options.require_tls(true).add_root_certificates(readable(path)?);
        }
        if let Some((certificate, key)) = &self.client_certificate {
            options = options
                .require_tls(true)
                .add_client_certificate(readable(certificate)?, readable(key)?);
        }
        Ok(options)
    }
}

fn invalid(message: String) -> ClusterError {
    ClusterError::new(ClusterErrorKind::Invalid, message)
}

/// The client's own error for a missing file does not name it.
fn readable(path: &PathBuf) -> Result<PathBuf> {
    let opened = std::fs::File::open(path);
    opened
        .map(|_| path.clone())
        .map_err(|error| invalid(format!("cannot read {}: {error}", path.display())))
}

impl<T: Into<String>> From<T> for Nats {
    fn from(urls: T) -> Self {
        Self::new(urls)
    }
}

impl fmt::Debug for Nats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Nats").field("subject_prefix", &self.prefix).finish_non_exhaustive()
    }
}

#[async_trait]
impl Connector for Nats {
    fn name(&self) -> String {
        format!("NATS with the subject prefix {:?}", self.prefix)
    }

    async fn connect(&self, cluster: i64, me: Address, lease: Duration) -> Result<Connection> {
        self.check_prefix()?;
        let (servers, login) = nats_url::parse(&self.urls)?;
        let problem = Arc::new(Mutex::new(None));
        let noted = problem.clone();
        let options = self.options(login, lease).await?;
        let demands_tls = servers.iter().any(|server| server.tls_required());
        let options = if demands_tls { options.require_tls(true) } else { options };
        let options = options.event_callback(move |event| {
            note(&event, &noted);
            std::future::ready(())
        });
        let hosts = Vec::from_iter(servers.iter().map(|it| format!("{}:{}", it.host(), it.port())));
        let failed = |what: &str, error: &dyn std::error::Error| {
            let message = format!("NATS at {} {what}: {}", hosts.join(", "), with_sources(error));
            ClusterError::new(ClusterErrorKind::Transport, message)
        };
        let client = options.connect(servers).await.map_err(|error| match error.kind() {
            ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => {
                failed("refused the login", &error)
            }
            _ => failed("cannot be reached", &error),
        })?;
        let base = format!("{}.{cluster:x}", self.prefix);
        let outbox = NatsOutbox { client, base, subjects: Mutex::default(), problem };
        let subscribe = async |to| {
            let subscribed = outbox.client.subscribe(outbox.subject(to)).await;
            subscribed.map_err(|error| failed("refused a subscription", &error))
        };
        // The server takes these in order, so a probe that comes back confirms both.
        let inbox = [subscribe(Destination::All).await?, subscribe(Destination::One(me)).await?];
        Ok((Box::new(outbox), Box::new(inbox)))
    }
}

/// Logs a problem, unless it is the same as the last.
fn note(event: &Event, last: &Mutex<Option<String>>) {
    let problem = (*event != Event::Connected).then(|| event.to_string());
    let before = std::mem::replace(&mut *last.lock(), problem.clone());
    match problem {
        _ if *event == Event::Closed => {}
        None if before.is_some() => tracing::info!("NATS is connected again"),
        Some(problem) if before.as_ref() != Some(&problem) => {
            tracing::warn!(problem, "trouble with NATS")
        }
        _ => {}
    }
}

struct NatsOutbox {
    client: Client,
    base: String,
    subjects: Mutex<HashMap<Address, Subject>>,
    problem: Arc<Mutex<Option<String>>>,
}

impl NatsOutbox {
    fn subject(&self, to: Destination) -> Subject {
        /// Addresses come and go with processes.
        const MAX_CACHED: usize = 1024;

        let Destination::One(address) = to else { return format!("{}.all", self.base).into() };
        let mut subjects = self.subjects.lock();
        if subjects.len() >= MAX_CACHED {
            subjects.clear();
        }
        subjects
            .entry(address)
            .or_insert_with(|| format!("{}.{:x}", self.base, address.0).into())
            .clone()
    }
}

#[async_trait]
impl Outbox for NatsOutbox {
    async fn send(&self, to: Destination, packet: Bytes) {
        // A packet that cannot be published is as one that is lost on the way.
        let _ = self.client.publish(self.subject(to), packet).await;
    }

    fn max_packet(&self) -> usize {
        self.client.max_payload()
    }

    fn last_problem(&self) -> Option<String> {
        self.problem.lock().clone()
    }
}

impl Inbox for [Subscriber; 2] {
    fn poll_packet(&mut self, cx: &mut Context<'_>) -> Poll<Bytes> {
        for subscriber in self {
            if let Poll::Ready(Some(message)) = Pin::new(subscriber).poll_next(cx) {
                return Poll::Ready(message.payload);
            }
        }
        Poll::Pending
    }
}
