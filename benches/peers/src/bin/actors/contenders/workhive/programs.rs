//! The whole programs on workhive. A Skynet actor stops when its parent drops its handle.

use workhive::Actor;

use super::Task;
use crate::programs::banking::{Account, Bank, Transfer};
use crate::programs::big::{Big, Player, Signal};
use crate::programs::ring::{Member, Ring, Token};
use crate::programs::skynet::{Leaves, Node, Skynet};

#[derive(Actor)]
struct NodeActor(Node);

#[workhive::jobs]
impl NodeActor {
    pub async fn sum(&mut self, leaves: Leaves) -> u64 {
        if let Some(ordinal) = leaves.single() {
            return ordinal;
        }
        let ask = |leaves| Self(Node::new()).spawn().sum(leaves).start();
        let mut sum = 0;
        for reply in leaves.split().map(ask).collect::<Vec<_>>() {
            sum = self.0.add(reply.await.expect("ask failed"));
        }
        sum
    }
}

impl Skynet for Task {
    async fn sum(leaves: Leaves) -> u64 {
        NodeActor(Node::new()).spawn().sum(leaves).await.expect("ask failed")
    }
}

#[derive(Actor)]
pub struct MemberActor(Member<MemberActorHandle>);

#[workhive::jobs]
impl MemberActor {
    pub fn take(&mut self, token: Token) {
        if let Some((next, token)) = self.0.take(token) {
            next.take(token).try_tell().expect("tell failed");
        }
    }
}

impl Ring for Task {
    type Handle = MemberActorHandle;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        MemberActor(member).spawn()
    }

    async fn pass(member: &Self::Handle, token: Token) {
        member.take(token).tell().await.expect("tell failed");
    }
}

#[derive(Actor)]
pub struct PlayerActor(Player<PlayerActorHandle>);

#[workhive::jobs]
impl PlayerActor {
    pub fn take(&mut self, signal: Signal) {
        if let Some((other, signal)) = self.0.take(signal) {
            other.take(signal).try_tell().expect("tell failed");
        }
    }
}

impl Big for Task {
    type Handle = PlayerActorHandle;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        PlayerActor(player).spawn()
    }

    async fn tell(player: &Self::Handle, signal: Signal) {
        player.take(signal).tell().await.expect("tell failed");
    }
}

#[derive(Actor)]
pub struct AccountActor(Account<Task>);

#[workhive::jobs]
impl AccountActor {
    pub async fn transfer(&mut self, transfer: Transfer) {
        self.0.withdraw(transfer).deposit(transfer.amount).await.expect("ask failed");
        self.0.teller.push(transfer.amount).tell().await.expect("tell failed");
    }

    pub fn deposit(&mut self, amount: u64) -> u64 {
        self.0.deposit(amount)
    }
}

impl Bank for Task {
    type Handle = AccountActorHandle;
    type Teller = Self;

    async fn spawn(account: Account<Self>) -> Self::Handle {
        AccountActor(account).spawn()
    }

    async fn transfer(payer: &Self::Handle, transfer: Transfer) {
        payer.transfer(transfer).tell().await.expect("tell failed");
    }

    async fn deposit(account: &Self::Handle, amount: u64) -> u64 {
        account.deposit(amount).await.expect("ask failed")
    }
}
