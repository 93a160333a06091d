//! Savina's "banking": random transfers between accounts. The paying account takes no other message
//! until the receiving account has confirmed the deposit, and then tells the teller.
//!
//! A task sends the transfers, and the teller only counts them. A teller that did both would
//! deadlock on bounded mailboxes.

use fastrand::Rng;

use super::directory::Directory;
use crate::contenders::{Contender, Tell};
use crate::host::Host;
use crate::meter::{Meter, Nanos};
use crate::state::Sink;
use crate::workloads::Load;

/// Savina's default.
pub(super) const ACCOUNTS: usize = 1_000;
const MAX_AMOUNT: u64 = 1_000;
/// More than the longest run can take from an account.
const OPENING_BALANCE: u64 = 1 << 40;

/// Hosts [`Account`]s.
pub trait Bank: Contender {
    type Handle: Clone + Send + Sync + 'static;
    /// Hosts the teller, which is told the amount of each completed transfer.
    type Teller: Tell;

    fn spawn(account: Account<Self>) -> impl Future<Output = Self::Handle> + Send;

    /// Tells the account to run [`Account::withdraw`], ask the payee to deposit the amount, and then
    /// tell the teller.
    fn transfer(payer: &Self::Handle, transfer: Transfer) -> impl Future<Output = ()> + Send;

    /// Runs [`Account::deposit`] and waits for its result.
    fn deposit(account: &Self::Handle, amount: u64) -> impl Future<Output = u64> + Send;
}

#[derive(Clone, Copy)]
pub struct Transfer {
    pub(super) payee: usize,
    pub amount: u64,
}

pub struct Account<C: Bank + ?Sized> {
    pub index: usize,
    pub teller: <C::Teller as Tell>::Handle,
    accounts: Directory<C::Handle>,
    balance: u64,
}

impl<C: Bank> Account<C> {
    /// Takes the amount from the balance, and gives the payee.
    pub fn withdraw(&mut self, transfer: Transfer) -> &C::Handle {
        self.balance -= transfer.amount;
        &self.accounts[transfer.payee]
    }

    /// Returns the new balance.
    pub fn deposit(&mut self, amount: u64) -> u64 {
        self.balance += amount;
        self.balance
    }
}

/// The payers and their transfers, which are the same in every sample. As in Savina, a payer is among
/// the first four fifths of the accounts and comes before its payee, so waits never form a cycle.
pub(super) fn transfers(count: u64) -> impl Iterator<Item = (usize, Transfer)> {
    let mut random = Rng::with_seed(0);
    (0..count).map(move |_| {
        let payer = random.usize(..ACCOUNTS / 5 * 4);
        let payee = random.usize(payer + 1..ACCOUNTS);
        (payer, Transfer { payee, amount: random.u64(1..=MAX_AMOUNT) })
    })
}

/// The time of a transfer, until the teller has heard of all.
pub fn banking<C: Bank>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        let (sink, received) = Sink::new(load.count);
        let teller = C::Teller::spawn(sink).await;
        let accounts = Directory::of(ACCOUNTS, |index, accounts| {
            C::spawn(Account { index, teller: teller.clone(), accounts, balance: OPENING_BALANCE })
        })
        .await;
        // This check also makes sure that every account has started.
        let mut balances = vec![OPENING_BALANCE; ACCOUNTS];
        check_balances::<C>(&accounts, &balances).await;

        let meter = Nanos::start();
        for (payer, transfer) in transfers(load.count) {
            C::transfer(&accounts[payer], transfer).await;
        }
        let received = received.await.expect("the teller stopped early");
        let time = meter.stop();

        let mut moved = 0;
        for (payer, Transfer { payee, amount }) in transfers(load.count) {
            balances[payer] -= amount;
            balances[payee] += amount;
            moved += amount;
        }
        assert_eq!(received.sum, moved, "the teller's amounts do not add up");
        check_balances::<C>(&accounts, &balances).await;
        time / load.count as f64
    })
}

/// Checks every balance, since their total is also conserved by doing nothing.
async fn check_balances<C: Bank>(accounts: &Directory<C::Handle>, expected: &[u64]) {
    for (index, &balance) in expected.iter().enumerate() {
        assert_eq!(C::deposit(&accounts[index], 0).await, balance, "a balance is wrong");
    }
}
