//! The whole programs on kameo. A Skynet actor stops when its parent drops its reference.
//!
//! Where a mailbox cannot be full, a tell is `try_send`, which needs no future.

use kameo::error::Infallible;
use kameo::prelude::*;

use super::{Add, Push, Task, start};
use crate::programs::banking::{Account, Bank, Transfer};
use crate::programs::big::{Big, Player, Signal};
use crate::programs::ring::{Member, Ring, Token};
use crate::programs::skynet::{Leaves, Node, Skynet};

macro_rules! actors {
    ($($actor:ty),+) => {$(
        impl Actor for $actor {
            type Args = Self;
            type Error = Infallible;

            async fn on_start(actor: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
                Ok(actor)
            }
        }
    )+};
}

struct NodeActor(Node);
pub struct MemberActor(Member<ActorRef<Self>>);
pub struct PlayerActor(Player<ActorRef<Self>>);
pub struct AccountActor(Account<Task>);

actors!(NodeActor, MemberActor, PlayerActor, AccountActor);

impl Message<Leaves> for NodeActor {
    type Reply = u64;

    async fn handle(&mut self, leaves: Leaves, _: &mut Context<Self, u64>) -> u64 {
        if let Some(ordinal) = leaves.single() {
            return ordinal;
        }
        let ask = |leaves| start(Self(Node::new())).ask(leaves).try_enqueue().expect("ask failed");
        let mut sum = 0;
        for reply in leaves.split().map(ask).collect::<Vec<_>>() {
            sum = self.0.add(reply.await.expect("no reply"));
        }
        sum
    }
}

impl Skynet for Task {
    async fn sum(leaves: Leaves) -> u64 {
        start(NodeActor(Node::new())).ask(leaves).send().await.expect("ask failed")
    }
}

impl Message<Token> for MemberActor {
    type Reply = ();

    async fn handle(&mut self, token: Token, _: &mut Context<Self, ()>) {
        if let Some((next, token)) = self.0.take(token) {
            next.tell(token).try_send().expect("tell failed");
        }
    }
}

impl Ring for Task {
    type Handle = ActorRef<MemberActor>;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        start(MemberActor(member))
    }

    async fn pass(member: &Self::Handle, token: Token) {
        member.tell(token).try_send().expect("tell failed");
    }
}

impl Message<Signal> for PlayerActor {
    type Reply = ();

    async fn handle(&mut self, signal: Signal, _: &mut Context<Self, ()>) {
        if let Some((other, signal)) = self.0.take(signal) {
            other.tell(signal).try_send().expect("tell failed");
        }
    }
}

impl Big for Task {
    type Handle = ActorRef<PlayerActor>;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        start(PlayerActor(player))
    }

    async fn tell(player: &Self::Handle, signal: Signal) {
        player.tell(signal).try_send().expect("tell failed");
    }
}

impl Message<Transfer> for AccountActor {
    type Reply = ();

    async fn handle(&mut self, transfer: Transfer, _: &mut Context<Self, ()>) {
        Task::deposit(self.0.withdraw(transfer), transfer.amount).await;
        self.0.teller.tell(Push(transfer.amount)).send().await.expect("tell failed");
    }
}

impl Message<Add> for AccountActor {
    type Reply = u64;

    async fn handle(&mut self, Add(amount): Add, _: &mut Context<Self, u64>) -> u64 {
        self.0.deposit(amount)
    }
}

impl Bank for Task {
    type Handle = ActorRef<AccountActor>;
    type Teller = Self;

    async fn spawn(account: Account<Self>) -> Self::Handle {
        start(AccountActor(account))
    }

    async fn transfer(payer: &Self::Handle, transfer: Transfer) {
        payer.tell(transfer).send().await.expect("tell failed");
    }

    async fn deposit(account: &Self::Handle, amount: u64) -> u64 {
        account.ask(Add(amount)).send().await.expect("ask failed")
    }
}
