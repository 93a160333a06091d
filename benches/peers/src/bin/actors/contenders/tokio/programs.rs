//! The ring's members as hand-written actors, for the chain.

use tokio::sync::mpsc;

use super::{Bounded, Channel, serve};
use crate::programs::ring::{Member, Ring, Token};

impl Ring for Bounded {
    type Handle = mpsc::Sender<Token>;

    async fn spawn(member: Member<Self::Handle>) -> Self::Handle {
        serve!(Bounded, |token: Token| if let Some((next, token)) = member.take(token) {
            next.send(token).await.expect("send failed");
        })
    }

    async fn pass(member: &Self::Handle, token: Token) {
        member.send(token).await.expect("send failed");
    }
}
