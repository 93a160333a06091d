//! The programs' arithmetic, and that their checks catch a contender that cheats.

use std::sync::{Arc, Mutex};

use super::banking::{self, ACCOUNTS, Account, Bank, Transfer};
use super::big::{self, Big, Player, Signal};
use super::ring::{self, Member, Ring, Token};
use super::skynet::{self, Leaves, Skynet};
use crate::contenders::Tell;
use crate::workloads::tests::{Cheat, LOAD};

#[test]
fn children_share_all_leaves_and_each_has_fewer_than_its_parent() {
    for count in 2..=250 {
        let shares: Vec<_> = Leaves(7..7 + count).split().map(|leaves| leaves.0).collect();
        assert!((2..=10).contains(&shares.len()));
        assert!(shares.into_iter().flatten().eq(7..7 + count));
    }
    assert_eq!(Leaves(0..1_000).split().count(), 10);
    assert_eq!([Leaves(3..4).single(), Leaves(3..5).single()], [Some(3), None]);
}

#[test]
fn a_token_sums_the_members_of_whole_and_partial_laps() {
    for hops in 1..=20 {
        assert_eq!(ring::visited(5, hops), (1..=5).cycle().take(hops as usize).sum::<u64>());
    }
}

#[test]
fn a_payer_comes_before_its_payee_and_pays_something() {
    for (payer, Transfer { payee, amount }) in banking::transfers(10_000) {
        assert!(payer < payee && payee < ACCOUNTS && amount > 0);
    }
}

/// Leaves out the last child.
impl Skynet for Cheat {
    async fn sum(leaves: Leaves) -> u64 {
        leaves.split().take(9).flat_map(|leaves| leaves.0).sum()
    }
}

#[test]
#[should_panic(expected = "the leaves do not add up")]
fn a_missing_child_fails_skynet() {
    skynet::skynet::<Cheat>(LOAD);
}

#[derive(Clone)]
pub struct CheatingMember(Arc<Member<Self>>);

/// The first member keeps the token to itself.
impl Ring for Cheat {
    type Handle = CheatingMember;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        CheatingMember(Arc::new(member))
    }

    async fn pass(member: &Self::Handle, mut token: Token) {
        while let Some((_, passed)) = member.0.take(token) {
            token = passed;
        }
    }
}

#[test]
#[should_panic(expected = "the token missed a member")]
fn a_token_that_stays_put_fails_the_ring() {
    ring::thread_ring::<Cheat>(LOAD);
}

#[test]
#[should_panic(expected = "the token missed a member")]
fn a_token_that_stays_put_fails_the_chain() {
    ring::chain::<Cheat>(LOAD);
}

#[derive(Clone)]
pub struct CheatingPlayer(Arc<Mutex<Player<Self>>>);

/// A player answers its own pings.
impl Big for Cheat {
    type Handle = CheatingPlayer;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        CheatingPlayer(Arc::new(Mutex::new(player)))
    }

    async fn tell(player: &Self::Handle, mut signal: Signal) {
        while let Some((_, next)) = player.0.lock().unwrap().take(signal) {
            signal = next;
        }
    }
}

#[test]
#[should_panic(expected = "the pongs are not from the players that were pinged")]
fn pings_that_go_nowhere_fail_big() {
    big::big::<Cheat>(LOAD);
}

#[derive(Clone)]
pub struct CheatingAccount(Arc<Mutex<Account<Cheat>>>);

/// An account reports a transfer and moves no money.
impl Bank for Cheat {
    type Handle = CheatingAccount;
    type Teller = Self;

    async fn spawn(account: Account<Self>) -> CheatingAccount {
        CheatingAccount(Arc::new(Mutex::new(account)))
    }

    async fn transfer(payer: &CheatingAccount, transfer: Transfer) {
        let teller = payer.0.lock().unwrap().teller.clone();
        <Self as Tell>::tell(&teller, transfer.amount).await;
    }

    async fn deposit(account: &CheatingAccount, amount: u64) -> u64 {
        account.0.lock().unwrap().deposit(amount)
    }
}

#[test]
#[should_panic(expected = "a balance is wrong")]
fn money_that_stays_put_fails_banking() {
    banking::banking::<Cheat>(LOAD);
}
