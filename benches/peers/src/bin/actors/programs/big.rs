//! Savina's "big": every actor pings another at random, waits for the pong, and pings again. All
//! send to all, so every mailbox has many senders.

use fastrand::Rng;
use tokio::sync::mpsc;

use super::directory::Directory;
use crate::contenders::Contender;
use crate::host::Host;
use crate::meter::{Meter, Nanos};
use crate::workloads::Load;

/// Savina's default. A mailbox holds at most one message from each player, so none is ever full.
const PLAYERS: usize = 120;

/// Hosts [`Player`]s.
pub trait Big: Contender {
    type Handle: Clone + Send + Sync + 'static;

    /// The actor runs [`Player::take`] on each signal, and tells the actor that it names.
    fn spawn(player: Player<Self::Handle>) -> impl Future<Output = Self::Handle> + Send;

    fn tell(player: &Self::Handle, signal: Signal) -> impl Future<Output = ()> + Send;
}

pub enum Signal {
    Start { pings: u64 },
    Ping { from: usize },
    Pong { from: usize },
}

pub struct Player<H> {
    pub index: usize,
    players: Directory<H>,
    partners: Partners,
    pings_left: u64,
    /// The sum of the indexes of the players that have answered.
    answered: u64,
    finished: mpsc::UnboundedSender<u64>,
}

impl<H> Player<H> {
    /// Gives the next signal with the player to send it to, or reports the last pong.
    pub fn take(&mut self, signal: Signal) -> Option<(&H, Signal)> {
        match signal {
            Signal::Ping { from } => {
                return Some((&self.players[from], Signal::Pong { from: self.index }));
            }
            Signal::Pong { from } => self.answered += from as u64,
            Signal::Start { pings } => {
                (self.partners, self.pings_left, self.answered) =
                    (Partners::of(self.index), pings, 0);
            }
        }
        if self.pings_left == 0 {
            // The receiver is gone only if the sample has already failed.
            let _ = self.finished.send(self.answered);
            return None;
        }
        self.pings_left -= 1;
        Some((&self.players[self.partners.pick()], Signal::Ping { from: self.index }))
    }
}

/// The players that one player pings, which are the same in every sample.
struct Partners {
    own: usize,
    random: Rng,
}

impl Partners {
    fn of(own: usize) -> Self {
        Self { own, random: Rng::with_seed(own as u64) }
    }

    fn pick(&mut self) -> usize {
        (self.own + self.random.usize(1..PLAYERS)) % PLAYERS
    }
}

/// The time of a ping and its pong, with all players at once.
pub fn big<C: Big>(load: Load) -> f64 {
    C::Host::run(load.threads, async move {
        let (finished, mut reports) = mpsc::unbounded_channel();
        let players = Directory::of(PLAYERS, |index, players| {
            let (partners, finished) = (Partners::of(index), finished.clone());
            C::spawn(Player { index, players, partners, pings_left: 0, answered: 0, finished })
        })
        .await;
        let pings = load.count.div_ceil(PLAYERS as u64);
        play::<C>(&players, &mut reports, 1).await;
        play::<C>(&players, &mut reports, pings).await / (pings * PLAYERS as u64) as f64
    })
}

/// The time until every player has had `pings` pongs.
async fn play<C: Big>(
    players: &Directory<C::Handle>,
    reports: &mut mpsc::UnboundedReceiver<u64>,
    pings: u64,
) -> f64 {
    let meter = Nanos::start();
    for index in 0..PLAYERS {
        C::tell(&players[index], Signal::Start { pings }).await;
    }
    let mut answered = 0;
    for _ in 0..PLAYERS {
        answered += reports.recv().await.expect("the players stopped early");
    }
    let time = meter.stop();

    let pinged = |mut partners: Partners| (0..pings).map(move |_| partners.pick() as u64);
    let expected: u64 = (0..PLAYERS).map(Partners::of).flat_map(pinged).sum();
    assert_eq!(answered, expected, "the pongs are not from the players that were pinged");
    time
}
