//! The whole programs on actix.
//!
//! actix leaves it to the program to place its actors, so on two threads it runs both ways: `actix`
//! keeps all on one arbiter, and `actix-spread` puts every other one on the second. In Skynet those
//! are the root's children, each with its subtree. A ring has one token, so spreading cannot help it.
//!
//! A Skynet actor stops when its parent drops its address.

use actix::prelude::*;

use super::{Add, Arbiters, Local, Push, start, start_local};
use crate::contenders::{Contender, contenders};
use crate::host::Threads;
use crate::programs::banking::{Account, Bank, Transfer};
use crate::programs::big::{Big, Player, Signal};
use crate::programs::ring::{Member, Ring, Token};
use crate::programs::skynet::{Leaves, Node, Skynet};

contenders!("actix-spread", Framework, Arbiters: Spread on [Threads::Two]);

/// Decides which arbiter runs each actor of a group.
pub trait Placement: Contender + Unpin {
    fn start<A: Actor<Context = Context<A>> + Send>(index: usize, actor: A) -> Addr<A>;
}

impl Placement for Local {
    fn start<A: Actor<Context = Context<A>> + Send>(_: usize, actor: A) -> Addr<A> {
        start_local(actor)
    }
}

impl Placement for Spread {
    fn start<A: Actor<Context = Context<A>> + Send>(index: usize, actor: A) -> Addr<A> {
        if index.is_multiple_of(2) { start_local(actor) } else { start(actor) }
    }
}

struct NodeActor {
    node: Node,
    start_child: fn(usize, Self) -> Addr<Self>,
}

impl Actor for NodeActor {
    type Context = Context<Self>;
}

impl Message for Leaves {
    type Result = u64;
}

impl Handler<Leaves> for NodeActor {
    type Result = ActorResponse<Self, u64>;

    fn handle(&mut self, leaves: Leaves, _: &mut Context<Self>) -> Self::Result {
        if let Some(ordinal) = leaves.single() {
            return ActorResponse::reply(ordinal);
        }
        let ask = |(index, leaves)| {
            let child = Self { node: Node::new(), start_child: Local::start };
            (self.start_child)(index, child).send(leaves)
        };
        let replies: Vec<_> = leaves.split().enumerate().map(ask).collect();
        let sum = async move {
            let mut sum = 0;
            for reply in replies {
                sum += reply.await.expect("ask failed");
            }
            sum
        };
        ActorResponse::r#async(sum.into_actor(self).map(|sum, actor, _| actor.node.add(sum)))
    }
}

impl<P: Placement> Skynet for P {
    async fn sum(leaves: Leaves) -> u64 {
        let root = start_local(NodeActor { node: Node::new(), start_child: P::start });
        root.send(leaves).await.expect("ask failed")
    }
}

pub struct MemberActor(Member<Addr<Self>>);

impl Actor for MemberActor {
    type Context = Context<Self>;
}

impl Message for Token {
    type Result = ();
}

impl Handler<Token> for MemberActor {
    type Result = ();

    fn handle(&mut self, token: Token, _: &mut Context<Self>) {
        if let Some((next, token)) = self.0.take(token) {
            next.do_send(token);
        }
    }
}

impl Ring for Local {
    type Handle = Addr<MemberActor>;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        start_local(MemberActor(member))
    }

    async fn pass(member: &Self::Handle, token: Token) {
        member.do_send(token);
    }
}

pub struct PlayerActor(Player<Addr<Self>>);

impl Actor for PlayerActor {
    type Context = Context<Self>;
}

impl Message for Signal {
    type Result = ();
}

impl Handler<Signal> for PlayerActor {
    type Result = ();

    fn handle(&mut self, signal: Signal, _: &mut Context<Self>) {
        if let Some((other, signal)) = self.0.take(signal) {
            other.do_send(signal);
        }
    }
}

impl<P: Placement> Big for P {
    type Handle = Addr<PlayerActor>;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        P::start(player.index, PlayerActor(player))
    }

    async fn tell(player: &Self::Handle, signal: Signal) {
        player.do_send(signal);
    }
}

pub struct AccountActor<P: Placement>(Account<P>);

impl<P: Placement> Actor for AccountActor<P> {
    type Context = Context<Self>;
}

impl Message for Transfer {
    type Result = ();
}

impl<P: Placement> Handler<Transfer> for AccountActor<P> {
    type Result = ();

    /// `wait` keeps other messages out, as an `AtomicResponse` does.
    fn handle(&mut self, transfer: Transfer, context: &mut Context<Self>) {
        let deposit = self.0.withdraw(transfer).send(Add(transfer.amount));
        context.wait(deposit.into_actor(self).map(move |balance, payer, _| {
            balance.expect("ask failed");
            payer.0.teller.do_send(Push(transfer.amount));
        }));
    }
}

impl<P: Placement> Handler<Add> for AccountActor<P> {
    type Result = u64;

    fn handle(&mut self, Add(amount): Add, _: &mut Context<Self>) -> u64 {
        self.0.deposit(amount)
    }
}

impl<P: Placement> Bank for P {
    type Handle = Addr<AccountActor<P>>;
    type Teller = Local;

    async fn spawn(account: Account<Self>) -> Self::Handle {
        P::start(account.index, AccountActor(account))
    }

    async fn transfer(payer: &Self::Handle, transfer: Transfer) {
        payer.do_send(transfer);
    }

    async fn deposit(account: &Self::Handle, amount: u64) -> u64 {
        account.send(Add(amount)).await.expect("ask failed")
    }
}
