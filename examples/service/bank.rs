//! Admission control for the accounts. A request is refused here, before anything has happened, or
//! not at all.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use workhive::{Call, ErrorKind, Registry, Route, Supervisor};

use crate::account::{Account, AccountHandle, Backend, Permit};
use crate::name::Name;
use crate::options::Options;
use crate::problem::Problem;

const MINUTE: Duration = Duration::from_secs(60);

pub(crate) struct Bank {
    pub(crate) backend: Backend,
    pub(crate) accounts: Registry<AccountHandle, Name>,
    pub(crate) timeout: Duration,
    supervisor: Supervisor,
    max_accounts: usize,
    permits: Arc<Semaphore>,
}

impl Bank {
    pub(crate) fn new(backend: Backend, options: &Options) -> Self {
        // A restart limit counts all children together, and an outage of the ledger fails them all
        // at once. So this supervisor has no limit, and backs off instead.
        let supervisor = Supervisor::builder()
            .name("accounts")
            .max_restarts(usize::MAX, MINUTE)
            .backoff(Duration::from_millis(10), Duration::from_secs(2))
            .jitter(0.5)
            .spawn();
        let accounts = Registry::new();
        accounts.set_idle_timeout(MINUTE);
        Self {
            backend,
            accounts,
            timeout: options.timeout,
            supervisor,
            max_accounts: options.max_accounts,
            permits: Arc::new(Semaphore::new(options.max_requests)),
        }
    }

    /// Has the account run `job`, if there is room for that now.
    pub(crate) async fn ask<T, R: Route<Output = Result<T, Problem>>>(
        &self,
        name: &Name,
        job: impl FnOnce(&AccountHandle, Permit) -> Call<'_, R>,
    ) -> Result<T, Problem> {
        let Ok(permit) = self.permits.clone().try_acquire_owned() else {
            return Err(Problem::Unavailable("too many requests are in progress"));
        };
        let account = self.account(name).await?;
        // `start` fails at once if the mailbox is full, where `.await` would queue up outside it.
        let reply = job(&account, permit).timeout(self.timeout).start();
        reply.await.map_err(|error| match error.kind() {
            _ if !error.may_have_run() => Problem::Unavailable("the account is busy or stopping"),
            ErrorKind::Timeout => Problem::TimedOut,
            _ => Problem::failed(error),
        })?
    }

    async fn account(&self, name: &Name) -> Result<AccountHandle, Problem> {
        if let Some(account) = self.accounts.get(name) {
            return Ok(account);
        }
        // Requests that race here can pass the limit by one for each thread.
        if self.accounts.len() >= self.max_accounts {
            return Err(Problem::Unavailable("too many accounts are in use"));
        }
        let spawn = || {
            let (name, backend) = (name.clone(), self.backend.clone());
            self.supervisor.supervise(move || Account::new(name.clone(), backend.clone()))
        };
        Ok(self.accounts.get_or_spawn(name, spawn).await)
    }
}
