//! The console, and its settings.

use std::fmt;
use std::sync::Arc;

use futures_core::future::BoxFuture;
use http::request::Parts;

use super::actors::Sampler;
use super::readings::Readings;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
use super::work::{Redact, Source};
use crate::Hive;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
use crate::scheduler::Scheduler;

/// What a request may do. The hook that is given to [`Console::authorize`] decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Permission {
    /// Nothing. The answer is `403 Forbidden`.
    Deny,
    /// See everything.
    Read,
    /// Also retry, cancel, pause and resume work, if the console
    /// [allows actions](Console::allow_actions).
    Act,
}

type Authorize = Arc<dyn Fn(Parts) -> BoxFuture<'static, Permission> + Send + Sync>;

/// The web page, as a `tower::Service`. The [module](crate::console) has an example.
///
/// It is read-only until it [allows actions](Self::allow_actions). Clones share what they read, so
/// more viewers cost the store and the hive no more.
#[derive(Clone, Default)]
#[must_use = "a console does nothing until it is mounted or bound"]
pub struct Console {
    pub(super) actors: Option<Arc<Sampler>>,
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub(super) work: Option<Arc<Source>>,
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub(super) redact: Redact,
    pub(super) allows_actions: bool,
    pub(super) authorize: Option<Authorize>,
    pub(super) token: Option<Arc<str>>,
    pub(super) hosts: Vec<Arc<str>>,
    pub(super) readings: Arc<Readings>,
}

impl Console {
    /// A console that shows nothing yet. Give it a hive, a scheduler or both.
    pub fn new() -> Self {
        Self::default()
    }

    /// Shows the actors of `hive`.
    ///
    /// From now on the hive keeps its latest failures, and a thread looks at its workers: often
    /// while someone is watching, and otherwise at most every 5 seconds.
    ///
    /// # Panics
    ///
    /// If the system cannot start that thread.
    pub fn hive(mut self, hive: Hive) -> Self {
        self.actors = Some(Arc::new(Sampler::start(hive)));
        self.reading_anew()
    }

    /// Shows the work in the store of `scheduler`, whichever process runs it. The scheduler need
    /// not be started.
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub fn scheduler(mut self, scheduler: Scheduler) -> Self {
        self.work = Some(Arc::new(Source::new(scheduler)));
        self.reading_anew()
    }

    /// Lets viewers retry, cancel, pause and resume work. Such a request is refused if it comes
    /// from a page of another origin.
    pub fn allow_actions(mut self) -> Self {
        self.allows_actions = true;
        self
    }

    /// Asks `hook` about every request. It gets the request's head, with the extensions that the
    /// application's middleware has added.
    ///
    /// ```
    /// use workhive::console::{Console, Permission};
    ///
    /// #[derive(Clone)]
    /// struct User {
    ///     is_on_call: bool,
    /// }
    ///
    /// let console = Console::new().allow_actions().authorize(async |request| {
    ///     match request.extensions.get::<User>() {
    ///         Some(user) if user.is_on_call => Permission::Act,
    ///         Some(_) => Permission::Read,
    ///         None => Permission::Deny,
    ///     }
    /// });
    /// ```
    pub fn authorize<F>(mut self, hook: impl Fn(Parts) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Permission> + Send + 'static,
    {
        self.authorize = Some(Arc::new(move |request| Box::pin(hook(request))));
        self
    }

    /// Requires `token` of every request: as a bearer token, or as the password that the browser
    /// asks for, with any user name. An empty token lets nobody in.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.token = Some(token.into().into());
        self
    }

    /// Lets a console that [stands alone](Self::bind) answer under this host name too.
    pub fn allow_host(mut self, name: impl Into<String>) -> Self {
        self.hosts.push(name.into().into());
        self
    }

    /// Shows no payload, output, progress or failure's data. Errors, tags, keys and names are still
    /// shown.
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub fn hide_payloads(mut self) -> Self {
        self.redact = Redact::Hide;
        self.reading_anew()
    }

    /// Shows what `redact` gives in place of each payload, output, progress and failure's data. It
    /// gets the work's kind and the stored JSON. If it panics, the page of that work fails.
    ///
    /// ```
    /// use workhive::console::Console;
    ///
    /// let console = Console::new().redact(|kind, json| {
    ///     if kind.starts_with("billing.") { "(redacted)".to_owned() } else { json.to_owned() }
    /// });
    /// ```
    #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
    pub fn redact(mut self, redact: impl Fn(&str, &str) -> String + Send + Sync + 'static) -> Self {
        self.redact = Redact::With(Arc::new(redact));
        self.reading_anew()
    }

    /// A clone that shows something else must not be given what the others have read.
    fn reading_anew(self) -> Self {
        Self { readings: Arc::default(), ..self }
    }

    pub(super) fn has_work(&self) -> bool {
        #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
        return self.work.is_some();
        #[cfg(not(any(feature = "sqlite-store", feature = "postgres-store")))]
        false
    }
}

impl fmt::Debug for Console {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Console")
            .field("has_hive", &self.actors.is_some())
            .field("has_scheduler", &self.has_work())
            .field("allows_actions", &self.allows_actions)
            .finish_non_exhaustive()
    }
}
