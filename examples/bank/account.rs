//! An account, whose balance, transfers, receipts and interest all commit together.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use workhive::Actor;
use workhive::cluster::{Durable, Entity};
use workhive::scheduler::{Work, WorkRequest};

const INTEREST_PERIOD: Duration = Duration::from_secs(2);

#[derive(Actor, Default, Serialize, Deserialize)]
#[actor(entity = "account", durable)]
pub(crate) struct Account {
    pub(crate) is_open: bool,
    pub(crate) balance: u64,
    /// How much of the balance the bank has paid as interest.
    pub(crate) interest: u64,
}

#[derive(Work, Clone, Debug, Serialize, Deserialize)]
#[work(id = "bank.send-receipt")]
pub(crate) struct SendReceipt {
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) amount: u64,
    pub(crate) reference: String,
}

#[workhive::jobs(remote)]
impl Account {
    /// Does nothing if the account is open.
    pub fn open(&mut self, first_deposit: u64) {
        if !self.is_open {
            self.is_open = true;
            self.balance += first_deposit;
            self.remind_every("interest", INTEREST_PERIOD, AccountRef::pay_interest);
        }
    }

    /// Gives the new balance.
    pub fn transfer(&mut self, to: String, amount: u64, reference: String) -> Result<u64, String> {
        // An `Err` undoes nothing, so check before changing anything.
        self.balance = self.balance.checked_sub(amount).ok_or("not enough money")?;
        self.tell_durably(self.cluster().entity::<Self>(&to).deposit(amount));
        self.schedule(WorkRequest::once(SendReceipt { from: self.key(), to, amount, reference }));
        Ok(self.balance)
    }

    pub fn deposit(&mut self, amount: u64) {
        self.balance += amount;
    }

    pub fn pay_interest(&mut self) {
        let interest = self.balance / 1_000;
        self.balance += interest;
        self.interest += interest;
    }

    /// The balance, and how much of it is interest.
    pub fn statement(&self) -> (u64, u64) {
        (self.balance, self.interest)
    }
}
