//! One token passed from each actor to the next: round and round a thread ring, or from one end of a
//! chain to the other.

use tokio::sync::mpsc;

use super::directory::Directory;
use crate::contenders::Contender;
use crate::host::Host;
use crate::meter::{Meter, Nanos};
use crate::workloads::Load;

/// The size of the ring in the Computer Language Benchmarks Game.
const RING: usize = 503;
const CHAIN: usize = 1_000;

/// Hosts [`Member`]s.
pub trait Ring: Contender {
    type Handle: Clone + Send + Sync + 'static;

    /// The actor runs [`Member::take`] on each token, and tells the actor that it names.
    fn spawn(member: Member<Self::Handle>) -> impl Future<Output = Self::Handle> + Send;

    fn pass(member: &Self::Handle, token: Token) -> impl Future<Output = ()> + Send;
}

pub struct Token {
    hops_left: u64,
    /// The sum of the numbers of the members that have held the token. They count from 1.
    visited: u64,
}

pub struct Member<H> {
    number: u64,
    next: usize,
    members: Directory<H>,
    finished: mpsc::UnboundedSender<u64>,
}

impl<H> Member<H> {
    /// Gives the token back with the member to pass it to, or reports that it has finished.
    pub fn take(&self, Token { hops_left, visited }: Token) -> Option<(&H, Token)> {
        let token = Token { hops_left: hops_left - 1, visited: visited + self.number };
        if token.hops_left > 0 {
            return Some((&self.members[self.next], token));
        }
        // The receiver is gone only if the sample has already failed.
        let _ = self.finished.send(token.visited);
        None
    }
}

/// The time of a hop, as one token goes round the ring.
pub fn thread_ring<C: Ring>(load: Load) -> f64 {
    sample::<C>(load, RING, 1, load.count)
}

/// The time of a hop, as tokens go along the chain, each after the last has arrived.
pub fn chain<C: Ring>(load: Load) -> f64 {
    sample::<C>(load, CHAIN, load.count.div_ceil(CHAIN as u64), CHAIN as u64)
}

fn sample<C: Ring>(load: Load, size: usize, tokens: u64, hops: u64) -> f64 {
    C::Host::run(load.threads, async move {
        let (finished, mut reports) = mpsc::unbounded_channel();
        let members = Directory::of(size, |index, members| {
            let (number, next) = (index as u64 + 1, (index + 1) % size);
            C::spawn(Member { number, next, members, finished: finished.clone() })
        })
        .await;

        // One lap makes sure that every member has started.
        C::pass(&members[0], Token { hops_left: size as u64, visited: 0 }).await;
        reports.recv().await;

        let expected = Some(visited(size as u64, hops));
        let meter = Nanos::start();
        for _ in 0..tokens {
            C::pass(&members[0], Token { hops_left: hops, visited: 0 }).await;
            assert_eq!(reports.recv().await, expected, "the token missed a member");
        }
        meter.stop() / (tokens * hops) as f64
    })
}

/// What [`Token::visited`] is after `hops` hops in a ring of `size` members.
pub(super) fn visited(size: u64, hops: u64) -> u64 {
    let up_to = |n: u64| n * (n + 1) / 2;
    hops / size * up_to(size) + up_to(hops % size)
}
