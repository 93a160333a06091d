//! The whole programs on xtra. A Skynet actor stops when its parent drops its address.

use xtra::prelude::*;

use super::{Add, Push, Task, start, tell};
use crate::programs::banking::{Account, Bank, Transfer};
use crate::programs::big::{Big, Player, Signal};
use crate::programs::ring::{Member, Ring, Token};
use crate::programs::skynet::{FAN_OUT, Leaves, Node, Skynet};

macro_rules! actors {
    ($($actor:ty),+) => {$(
        impl Actor for $actor {
            type Stop = ();

            async fn stopped(self) {}
        }
    )+};
}

struct NodeActor(Node);
pub struct MemberActor(Member<Address<Self>>);
pub struct PlayerActor(Player<Address<Self>>);
pub struct AccountActor(Account<Task>);

actors!(NodeActor, MemberActor, PlayerActor, AccountActor);

impl Handler<Leaves> for NodeActor {
    type Return = u64;

    async fn handle(&mut self, leaves: Leaves, _: &mut Context<Self>) -> u64 {
        if let Some(ordinal) = leaves.single() {
            return ordinal;
        }
        let mut children = Vec::with_capacity(FAN_OUT as usize);
        for leaves in leaves.split() {
            let child = start(Self(Node::new()));
            let reply = child.send(leaves).detach().await.expect("ask failed");
            children.push((child, reply));
        }
        let mut sum = 0;
        for (_child, reply) in children {
            sum = self.0.add(reply.await.expect("no reply"));
        }
        sum
    }
}

impl Skynet for Task {
    async fn sum(leaves: Leaves) -> u64 {
        let root = start(NodeActor(Node::new()));
        root.send(leaves).await.expect("ask failed")
    }
}

impl Handler<Token> for MemberActor {
    type Return = ();

    async fn handle(&mut self, token: Token, _: &mut Context<Self>) {
        if let Some((next, token)) = self.0.take(token) {
            tell(next, token).await;
        }
    }
}

impl Ring for Task {
    type Handle = Address<MemberActor>;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        start(MemberActor(member))
    }

    fn pass(member: &Self::Handle, token: Token) -> impl Future<Output = ()> {
        tell(member, token)
    }
}

impl Handler<Signal> for PlayerActor {
    type Return = ();

    async fn handle(&mut self, signal: Signal, _: &mut Context<Self>) {
        if let Some((other, signal)) = self.0.take(signal) {
            tell(other, signal).await;
        }
    }
}

impl Big for Task {
    type Handle = Address<PlayerActor>;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        start(PlayerActor(player))
    }

    fn tell(player: &Self::Handle, signal: Signal) -> impl Future<Output = ()> {
        tell(player, signal)
    }
}

impl Handler<Transfer> for AccountActor {
    type Return = ();

    async fn handle(&mut self, transfer: Transfer, _: &mut Context<Self>) {
        Task::deposit(self.0.withdraw(transfer), transfer.amount).await;
        tell(&self.0.teller, Push(transfer.amount)).await;
    }
}

impl Handler<Add> for AccountActor {
    type Return = u64;

    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0.deposit(amount)
    }
}

impl Bank for Task {
    type Handle = Address<AccountActor>;
    type Teller = Self;

    async fn spawn(account: Account<Self>) -> Self::Handle {
        start(AccountActor(account))
    }

    fn transfer(payer: &Self::Handle, transfer: Transfer) -> impl Future<Output = ()> {
        tell(payer, transfer)
    }

    async fn deposit(account: &Self::Handle, amount: u64) -> u64 {
        account.send(Add(amount)).await.expect("ask failed")
    }
}
