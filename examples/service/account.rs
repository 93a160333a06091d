//! One account. Its state is a copy of what the ledger says, so it can be dropped at any time:
//! when it is idle, when it fails, or with the process.

use axum::http::StatusCode;
use serde::Serialize;
use tokio::sync::OwnedSemaphorePermit;
use workhive::scheduler::Scheduler;
use workhive::{Actor, BoxError, Topic};

use crate::ledger::{Deposit, LedgerHandle};
use crate::name::Name;
use crate::problem::Problem;
use crate::receipts;

/// What all accounts share.
#[derive(Clone)]
pub(crate) struct Backend {
    pub(crate) ledger: LedgerHandle,
    pub(crate) scheduler: Scheduler,
    pub(crate) events: Topic<Deposit>,
}

/// One of the bank's limited slots for a request. The job holds the permit, so that the slot stays
/// taken for as long as there is work to do, even if the client has gone.
pub(crate) type Permit = OwnedSemaphorePermit;

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Totals {
    balance: i64,
    deposits: i64,
}

pub(crate) enum Paid {
    Now(Deposit),
    Earlier(Deposit),
}

// All accounts have one name, since that is a label in metrics. The small mailbox keeps a busy
// account from taking all the permits.
#[derive(Actor)]
#[actor(name = "account", capacity = 32, on_start = Self::load)]
pub(crate) struct Account {
    name: Name,
    totals: Totals,
    backend: Backend,
}

#[workhive::jobs]
impl Account {
    /// `Ok` means that the deposit and the work for its receipt are both on the disk.
    ///
    /// Every step is in this job and none in the route, because a client that hangs up drops the
    /// route's future at any await, while a job runs to its end.
    pub(crate) async fn deposit(
        &mut self,
        id: Name,
        amount: i64,
        _permit: Permit,
    ) -> Result<Paid, Problem> {
        let paid = match self.look_up(id.clone()).await? {
            None => Paid::Now(self.pay_in(id, amount).await?),
            Some(earlier) if earlier.amount == amount => Paid::Earlier(earlier),
            Some(_) => {
                let why = "a deposit of another amount has this id";
                return Err(Problem::Rejected(StatusCode::CONFLICT, why));
            }
        };
        // Schedule the receipt of a repeated deposit too: the client may be retrying because this
        // step failed.
        let (Paid::Now(deposit) | Paid::Earlier(deposit)) = &paid;
        if deposit.receipt.is_none() {
            let work = receipts::request(deposit);
            self.backend.scheduler.schedule(work).await.map_err(Problem::failed)?;
        }
        Ok(paid)
    }

    pub(crate) async fn find(&self, id: Name, _permit: Permit) -> Result<Deposit, Problem> {
        let unknown = Problem::Rejected(StatusCode::NOT_FOUND, "the account has no such deposit");
        self.look_up(id).await?.ok_or(unknown)
    }

    pub(crate) fn totals(&self, _permit: Permit) -> Result<Totals, Problem> {
        match self.totals.deposits {
            0 => Err(Problem::Rejected(StatusCode::NOT_FOUND, "there is no such account")),
            _ => Ok(self.totals),
        }
    }
}

impl Account {
    pub(crate) fn new(name: Name, backend: Backend) -> Self {
        Self { name, totals: Totals::default(), backend }
    }

    /// Runs before the first job, and again after each restart.
    async fn load(&mut self) -> Result<(), BoxError> {
        if let Some(latest) = self.backend.ledger.latest(self.name.clone()).await?? {
            self.totals = Totals { balance: latest.balance, deposits: latest.number };
        }
        Ok(())
    }

    async fn look_up(&self, id: Name) -> Result<Option<Deposit>, Problem> {
        let found = self.backend.ledger.find(self.name.clone(), id).await;
        found.map_err(Problem::failed)?.map_err(Problem::failed)
    }

    async fn pay_in(&mut self, id: Name, amount: i64) -> Result<Deposit, Problem> {
        let Some(balance) = self.totals.balance.checked_add(amount) else {
            let why = "the balance would be too large";
            return Err(Problem::Rejected(StatusCode::UNPROCESSABLE_ENTITY, why));
        };
        let (account, number) = (self.name.clone(), self.totals.deposits + 1);
        let deposit = Deposit { account, id, number, amount, balance, receipt: None };

        if let Err(error) = self.write(deposit.clone()).await {
            // This state may no longer agree with the ledger. The supervisor restarts the account
            // with a fresh state, and the queued jobs wait for that.
            let problem = Problem::failed(&error);
            self.quit_with(error);
            return Err(problem);
        }
        self.totals = Totals { balance, deposits: number };
        self.backend.events.try_publish(deposit.clone());
        Ok(deposit)
    }

    async fn write(&self, deposit: Deposit) -> Result<(), BoxError> {
        Ok(self.backend.ledger.append(deposit).await??)
    }
}
