//! Telling other processes of changes with `NOTIFY`, and hearing of theirs with `LISTEN`.
//!
//! A notification goes out after its commit, not in it: a commit that notifies takes a lock that is
//! shared by the whole server, and holds it while it waits for the disk.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::connection::{Conn, Statement};
use super::server::{CONNECT_LIMIT, Server};
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};
use crate::scheduler::model::{NodeId, WorkId};
use crate::scheduler::store::changes::{ChangeBus, Changes};
use crate::scheduler::store::retry::StoreRetry;

const CHANNEL: &str = "workhive";

/// The pause after each notification. Changes made during the pause are merged into the next.
const SEND_INTERVAL: Duration = Duration::from_millis(2);

/// A listener that has received nothing for this long checks that its connection is alive.
const PING_AFTER: Duration = Duration::from_secs(30);

/// A summary of changes. It has only the range of their ids, so it always fits a `NOTIFY` payload.
#[derive(Clone, Copy)]
pub(super) struct Notification {
    first: WorkId,
    last: WorkId,
    queued: bool,
    revoked: bool,
}

impl Notification {
    pub(super) fn of(changes: &Changes) -> Option<Self> {
        let (first, last) = (*changes.ids.iter().min()?, *changes.ids.iter().max()?);
        Some(Self { first, last, queued: changes.queued, revoked: changes.revoked })
    }

    fn merge(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            queued: self.queued || other.queued,
            revoked: self.revoked || other.revoked,
        }
    }

    /// Splits a payload into its sender, its notification and its schema.
    fn parse(payload: &str) -> Option<(NodeId, Self, &str)> {
        let mut fields = payload.splitn(6, ' ');
        let mut number = || fields.next()?.parse::<i64>().ok();
        let sender = NodeId(number()?);
        let notification = Self {
            first: WorkId(number()?),
            last: WorkId(number()?),
            queued: number()? != 0,
            revoked: number()? != 0,
        };
        Some((sender, notification, fields.next()?))
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {} {} {}",
            self.first,
            self.last,
            u8::from(self.queued),
            u8::from(self.revoked)
        )
    }
}

/// Owns the sending task and the listening task. Dropping the notifier aborts the listener, and
/// ends the sender after its last notification.
pub(super) struct Notifier {
    inner: Arc<NotifierInner>,
    listener: OnceLock<AbortHandle>,
    runtime: tokio::runtime::Handle,
}

struct NotifierInner {
    server: Arc<Server>,
    schema: String,
    bus: Arc<ChangeBus>,
    /// Marks this store's own notifications. The listener skips them, since their changes have been
    /// published on `bus` already.
    sender: NodeId,
    unsent: Mutex<Option<Notification>>,
    has_unsent: Notify,
    is_listening: AtomicBool,
    closed: AtomicBool,
}

impl Notifier {
    pub(super) fn new(server: Arc<Server>, schema: String, bus: Arc<ChangeBus>) -> Self {
        let (unsent, has_unsent, is_listening, closed) = Default::default();
        let sender = NodeId::random();
        let inner = Arc::new(NotifierInner {
            server,
            schema,
            bus,
            sender,
            unsent,
            has_unsent,
            is_listening,
            closed,
        });
        tokio::spawn(inner.clone().keep_sending());
        Self { inner, listener: OnceLock::new(), runtime: tokio::runtime::Handle::current() }
    }

    pub(super) fn enqueue(&self, notification: Notification) {
        let mut unsent = self.inner.unsent.lock();
        *unsent = Some(unsent.map_or(notification, |earlier| earlier.merge(notification)));
        self.inner.has_unsent.notify_one();
    }

    /// Starts the listener on the first call, and returns whether it is listening at the moment.
    pub(super) fn listen(&self) -> bool {
        if self.inner.server.capabilities.pooled {
            return false;
        }
        let start = || self.runtime.spawn(self.inner.clone().keep_listening()).abort_handle();
        self.listener.get_or_init(start);
        self.inner.is_listening.load(Ordering::Relaxed)
    }
}

impl Drop for Notifier {
    fn drop(&mut self) {
        self.listener.get().inspect(|listener| listener.abort());
        self.inner.closed.store(true, Ordering::Release);
        self.inner.has_unsent.notify_one();
    }
}

/// `sender` is `None` for a notification that the sending process must receive too.
pub(super) fn notify_statement(
    sender: Option<NodeId>,
    notification: Notification,
    schema: &str,
) -> Statement {
    let payload = format!("{} {notification} {schema}", sender.map_or(-1, |node| node.0));
    sqlx::query("SELECT pg_notify($1, $2)").bind(CHANNEL).bind(payload)
}

impl NotifierInner {
    async fn keep_sending(self: Arc<Self>) {
        loop {
            self.has_unsent.notified().await;
            let closed = self.closed.load(Ordering::Acquire);
            let unsent = self.unsent.lock().take();
            if let Some(notification) = unsent {
                // If the notification is lost, the other processes find the change by polling.
                let _ = self.send(notification).await;
            }
            if closed {
                return;
            }
            sleep(SEND_INTERVAL).await;
        }
    }

    async fn send(&self, notification: Notification) -> Result<()> {
        let (server, mut conn) = (&self.server, Conn::None);
        let notify = notify_statement(Some(self.sender), notification, &self.schema);
        conn.rows(server, notify.persistent(!server.capabilities.pooled)).await?;
        conn.commit(server).await
    }

    async fn keep_listening(self: Arc<Self>) {
        let mut retry = StoreRetry::new("listen for other processes' changes");
        loop {
            let Err(error) = self.listen(&mut retry).await;
            if self.is_listening.swap(false, Ordering::Relaxed) {
                // Wake all waiters, so that they switch to the shorter poll interval.
                self.bus.publish_everything();
            }
            sleep(retry.failed(&error)).await;
        }
    }

    async fn listen(&self, retry: &mut StoreRetry) -> Result<std::convert::Infallible> {
        // A pool of its own, so as not to keep one of the application's connections for good.
        let options = PgPoolOptions::new().max_connections(1).acquire_timeout(CONNECT_LIMIT);
        let pool = options
            .max_lifetime(None)
            .idle_timeout(None)
            .connect_lazy_with((*self.server.pool.connect_options()).clone());
        let mut listener = PgListener::connect_with(&pool).await.store_err()?;
        listener.eager_reconnect(false);
        // Have the server drop a frozen listener. Otherwise the server's notification queue could
        // not be emptied, and would fill until every commit that notifies fails.
        let limit = format!("SET tcp_user_timeout = {}", self.server.send_limit);
        sqlx::raw_sql(sqlx::AssertSqlSafe(limit)).execute(&mut listener).await.store_err()?;
        listener.listen(CHANNEL).await.store_err()?;
        retry.succeeded();
        self.is_listening.store(true, Ordering::Relaxed);
        // Anything may have happened while nobody listened.
        self.bus.publish_everything();

        let lost = |why| SchedulerError::store("the listening connection was lost", why);
        loop {
            let Ok(received) = timeout(PING_AFTER, listener.try_recv()).await else {
                let probe =
                    timeout(CONNECT_LIMIT, sqlx::raw_sql("SELECT 1").execute(&mut listener));
                probe.await.map_err(|_| lost("it does not answer"))?.store_err()?;
                continue;
            };
            let message = received.store_err()?.ok_or_else(|| lost("it was closed"))?;
            if let Some((sender, notification, schema)) = Notification::parse(message.payload())
                && sender != self.sender
                && schema == self.schema
            {
                self.bus.publish_range(
                    notification.first..=notification.last,
                    notification.queued,
                    notification.revoked,
                );
            }
        }
    }
}
