//! The whole programs on ractor. A Skynet actor stops itself, since dropping its references does not.

use ractor::concurrency::{OneshotReceiver, oneshot};
use ractor::{Actor, ActorRef, RpcReplyPort};

use super::{Handled, Task, start};
use crate::programs::banking::{Account, Bank, Transfer};
use crate::programs::big::{Big, Player, Signal};
use crate::programs::ring::{Member, Ring, Token};
use crate::programs::skynet::{FAN_OUT, Leaves, Node, Skynet};

/// The items of an [`Actor`] that is given its whole state when it is spawned.
macro_rules! takes {
    ($message:ty, $state:ty) => {
        type Msg = $message;
        type State = $state;
        type Arguments = $state;

        async fn pre_start(&self, _: ActorRef<$message>, state: $state) -> Handled<$state> {
            Ok(state)
        }
    };
}

struct NodeActor;
struct Sum(Leaves, RpcReplyPort<u64>);

/// Spawns a node and asks it, without waiting for the reply.
async fn ask_new_node(leaves: Leaves) -> OneshotReceiver<u64> {
    let (reply, sum) = oneshot();
    start(NodeActor, Node::new()).await.cast(Sum(leaves, reply.into())).expect("ask failed");
    sum
}

impl Actor for NodeActor {
    takes!(Sum, Node);

    async fn handle(
        &self,
        myself: ActorRef<Sum>,
        Sum(leaves, reply): Sum,
        node: &mut Node,
    ) -> Handled {
        myself.stop(None);
        if let Some(ordinal) = leaves.single() {
            return Ok(reply.send(ordinal)?);
        }
        let mut replies = Vec::with_capacity(FAN_OUT as usize);
        for leaves in leaves.split() {
            replies.push(ask_new_node(leaves).await);
        }
        let mut sum = 0;
        for reply in replies {
            sum = node.add(reply.await?);
        }
        Ok(reply.send(sum)?)
    }
}

impl Skynet for Task {
    async fn sum(leaves: Leaves) -> u64 {
        ask_new_node(leaves).await.await.expect("no reply")
    }
}

struct MemberActor;

impl Actor for MemberActor {
    takes!(Token, Member<ActorRef<Token>>);

    async fn handle(&self, _: ActorRef<Token>, token: Token, member: &mut Self::State) -> Handled {
        if let Some((next, token)) = member.take(token) {
            next.cast(token)?;
        }
        Ok(())
    }
}

impl Ring for Task {
    type Handle = ActorRef<Token>;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        start(MemberActor, member).await
    }

    async fn pass(member: &Self::Handle, token: Token) {
        member.cast(token).expect("tell failed");
    }
}

struct PlayerActor;

impl Actor for PlayerActor {
    takes!(Signal, Player<ActorRef<Signal>>);

    async fn handle(
        &self,
        _: ActorRef<Signal>,
        signal: Signal,
        player: &mut Self::State,
    ) -> Handled {
        if let Some((other, signal)) = player.take(signal) {
            other.cast(signal)?;
        }
        Ok(())
    }
}

impl Big for Task {
    type Handle = ActorRef<Signal>;

    async fn spawn(player: Player<Self::Handle>) -> Self::Handle {
        start(PlayerActor, player).await
    }

    async fn tell(player: &Self::Handle, signal: Signal) {
        player.cast(signal).expect("tell failed");
    }
}

struct AccountActor;

pub enum Order {
    Transfer(Transfer),
    Deposit(u64, RpcReplyPort<u64>),
}

impl Actor for AccountActor {
    takes!(Order, Account<Task>);

    async fn handle(&self, _: ActorRef<Order>, order: Order, account: &mut Self::State) -> Handled {
        match order {
            Order::Transfer(transfer) => {
                Task::deposit(account.withdraw(transfer), transfer.amount).await;
                account.teller.cast(transfer.amount)?;
            }
            Order::Deposit(amount, reply) => reply.send(account.deposit(amount))?,
        }
        Ok(())
    }
}

impl Bank for Task {
    type Handle = ActorRef<Order>;
    type Teller = Self;

    async fn spawn(account: Account<Self>) -> Self::Handle {
        start(AccountActor, account).await
    }

    async fn transfer(payer: &Self::Handle, transfer: Transfer) {
        payer.cast(Order::Transfer(transfer)).expect("tell failed");
    }

    async fn deposit(account: &Self::Handle, amount: u64) -> u64 {
        let call = account.call(|reply| Order::Deposit(amount, reply), None);
        call.await.expect("ask failed").expect("no reply")
    }
}
