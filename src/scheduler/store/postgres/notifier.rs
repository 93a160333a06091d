//! Telling other processes of changes with `NOTIFY`, and hearing of theirs with `LISTEN`.
//!
//! News goes out after its commit, not in it: a commit that notifies takes a lock that is shared by
//! the whole server, and holds it while it waits for the disk.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::{PgListener, PgPoolOptions};
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use super::connection::{Link, Statement};
use super::server::{CONNECT_LIMIT, Server};
use crate::scheduler::model::error::{Lift, Result, SchedulerError};
use crate::scheduler::model::{NodeId, WorkId};
use crate::scheduler::store::changes::{Changes, Hub};
use crate::scheduler::store::retry::Trouble;

const CHANNEL: &str = "workhive";

/// What happens within this long after one notification goes into the next.
const SPACING: Duration = Duration::from_millis(2);

/// A listener that has heard nothing for this long checks that its connection is alive.
const SILENCE: Duration = Duration::from_secs(30);

/// Changes, summed up so that they fit any notification.
#[derive(Clone, Copy)]
pub(super) struct Bulletin {
    first: WorkId,
    last: WorkId,
    queued: bool,
    revoked: bool,
}

impl Bulletin {
    pub(super) fn of(changes: &Changes) -> Option<Self> {
        let (first, last) = (*changes.ids.iter().min()?, *changes.ids.iter().max()?);
        Some(Self { first, last, queued: changes.queued, revoked: changes.revoked })
    }

    fn and(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            queued: self.queued || other.queued,
            revoked: self.revoked || other.revoked,
        }
    }

    /// The sender, the bulletin and the schema.
    fn parse(payload: &str) -> Option<(NodeId, Self, &str)> {
        let mut fields = payload.splitn(6, ' ');
        let mut number = || fields.next()?.parse::<i64>().ok();
        let sender = NodeId(number()?);
        let bulletin = Self {
            first: WorkId(number()?),
            last: WorkId(number()?),
            queued: number()? != 0,
            revoked: number()? != 0,
        };
        Some((sender, bulletin, fields.next()?))
    }
}

impl fmt::Display for Bulletin {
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

/// Dropping it ends its tasks, once the last news is out.
pub(super) struct News {
    desk: Arc<Desk>,
    listener: OnceLock<AbortHandle>,
    runtime: tokio::runtime::Handle,
}

struct Desk {
    server: Arc<Server>,
    schema: String,
    hub: Arc<Hub>,
    /// Tells this process's own news, which it has had already.
    sender: NodeId,
    unsent: Mutex<Option<Bulletin>>,
    has_unsent: Notify,
    hearing: AtomicBool,
    closed: AtomicBool,
}

impl News {
    pub(super) fn new(server: Arc<Server>, schema: String, hub: Arc<Hub>) -> Self {
        let (unsent, has_unsent, hearing, closed) = Default::default();
        let sender = NodeId::random();
        let desk =
            Arc::new(Desk { server, schema, hub, sender, unsent, has_unsent, hearing, closed });
        tokio::spawn(desk.clone().keep_sending());
        Self { desk, listener: OnceLock::new(), runtime: tokio::runtime::Handle::current() }
    }

    pub(super) fn announce(&self, bulletin: Bulletin) {
        let mut unsent = self.desk.unsent.lock();
        *unsent = Some(unsent.map_or(bulletin, |earlier| earlier.and(bulletin)));
        self.desk.has_unsent.notify_one();
    }

    /// Listens from the first call on, and says whether that works at the moment.
    pub(super) fn listen(&self) -> bool {
        if self.desk.server.nature.pooled {
            return false;
        }
        let start = || self.runtime.spawn(self.desk.clone().keep_listening()).abort_handle();
        self.listener.get_or_init(start);
        self.desk.hearing.load(Ordering::Relaxed)
    }
}

impl Drop for News {
    fn drop(&mut self) {
        self.listener.get().inspect(|listener| listener.abort());
        self.desk.closed.store(true, Ordering::Release);
        self.desk.has_unsent.notify_one();
    }
}

/// `sender` is `None` for news that the sending process needs too.
pub(super) fn notification(sender: Option<NodeId>, bulletin: Bulletin, schema: &str) -> Statement {
    let payload = format!("{} {bulletin} {schema}", sender.map_or(-1, |node| node.0));
    sqlx::query("SELECT pg_notify($1, $2)").bind(CHANNEL).bind(payload)
}

impl Desk {
    async fn keep_sending(self: Arc<Self>) {
        loop {
            self.has_unsent.notified().await;
            let closed = self.closed.load(Ordering::Acquire);
            let unsent = self.unsent.lock().take();
            if let Some(bulletin) = unsent {
                // If it is lost, the others' polling finds the change.
                let _ = self.send(bulletin).await;
            }
            if closed {
                return;
            }
            sleep(SPACING).await;
        }
    }

    async fn send(&self, bulletin: Bulletin) -> Result<()> {
        let (server, mut link) = (&self.server, Link::None);
        let notify = notification(Some(self.sender), bulletin, &self.schema);
        link.rows(server, notify.persistent(!server.nature.pooled)).await?;
        link.commit(server).await
    }

    async fn keep_listening(self: Arc<Self>) {
        let mut trouble = Trouble::new("listen for other processes' changes");
        loop {
            let Err(error) = self.listen(&mut trouble).await;
            if self.hearing.swap(false, Ordering::Relaxed) {
                // Those who wait should poll more often from now on.
                self.hub.publish_everything();
            }
            sleep(trouble.failed(&error)).await;
        }
    }

    async fn listen(&self, trouble: &mut Trouble) -> Result<std::convert::Infallible> {
        // A pool of its own, so as not to keep one of the application's connections for good.
        let options = PgPoolOptions::new().max_connections(1).acquire_timeout(CONNECT_LIMIT);
        let pool = options
            .max_lifetime(None)
            .idle_timeout(None)
            .connect_lazy_with((*self.server.pool.connect_options()).clone());
        let mut listener = PgListener::connect_with(&pool).await.lift()?;
        listener.eager_reconnect(false);
        // One that froze would keep the server's queue from being emptied, until no commit could
        // notify.
        let limit = format!("SET tcp_user_timeout = {}", self.server.send_limit);
        sqlx::raw_sql(sqlx::AssertSqlSafe(limit)).execute(&mut listener).await.lift()?;
        listener.listen(CHANNEL).await.lift()?;
        trouble.succeeded();
        self.hearing.store(true, Ordering::Relaxed);
        // Anything may have happened while nobody listened.
        self.hub.publish_everything();

        let lost = |why| SchedulerError::store("the listening connection was lost", why);
        loop {
            let Ok(received) = timeout(SILENCE, listener.try_recv()).await else {
                let probe =
                    timeout(CONNECT_LIMIT, sqlx::raw_sql("SELECT 1").execute(&mut listener));
                probe.await.map_err(|_| lost("it does not answer"))?.lift()?;
                continue;
            };
            let notification = received.lift()?.ok_or_else(|| lost("it was closed"))?;
            if let Some((sender, news, schema)) = Bulletin::parse(notification.payload())
                && sender != self.sender
                && schema == self.schema
            {
                self.hub.publish_range(news.first..=news.last, news.queued, news.revoked);
            }
        }
    }
}
