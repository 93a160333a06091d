//! A simulation in which processes act in a random order, on views that are out of date.

use fastrand::Rng;

use super::*;

struct World {
    owners: Vec<Option<u64>>,
    hosts: Vec<u64>,
    rng: Rng,
    /// The chance that a process acts on the table as it was at the start of the round.
    staleness: f64,
}

impl World {
    fn new(seed: u64, shards: usize, hosts: usize, staleness: f64) -> Self {
        let rng = Rng::with_seed(seed);
        let mut world = Self { owners: vec![None; shards], hosts: Vec::new(), rng, staleness };
        (0..hosts).for_each(|_| world.join());
        world
    }

    fn join(&mut self) {
        self.hosts.push(self.rng.u64(..));
        self.hosts.sort_unstable();
    }

    /// The host takes no more shards. If it is killed, it also loses those that it has.
    fn leave(&mut self, is_killed: bool) -> usize {
        let host = self.hosts.remove(self.rng.usize(..self.hosts.len()));
        let owned = self.owned_by(host);
        self.owners.iter_mut().for_each(|owner| _ = owner.take_if(|it| is_killed && *it == host));
        owned
    }

    fn owned_by(&self, host: u64) -> usize {
        self.owners.iter().filter(|owner| **owner == Some(host)).count()
    }

    /// Runs until nobody wants a change, and gives how many claims were made.
    fn settle(&mut self) -> usize {
        let mut claims = 0;
        for _ in 0..1_000 {
            let start = self.owners.clone();
            let mut actors = Vec::from_iter(start.iter().flatten().chain(&self.hosts).copied());
            actors.sort_unstable();
            actors.dedup();
            self.rng.shuffle(&mut actors);
            for me in actors {
                let is_stale = self.rng.f64() < self.staleness;
                let view = if is_stale { start.clone() } else { self.owners.clone() };
                for shard in to_claim(&view, &self.hosts, &me) {
                    claims += usize::from(self.owners[shard].is_none());
                    self.owners[shard].get_or_insert(me);
                }
                let mine = self.owners.iter_mut().filter(|owner| **owner == Some(me));
                mine.take(surplus(&view, &self.hosts, &me).min(16)).for_each(|it| *it = None);
            }
            if self.owners == start {
                return claims;
            }
        }
        panic!("the shards keep moving");
    }

    fn assert_balanced(&self) {
        let least = self.owners.len() / self.hosts.len();
        let owned = Vec::from_iter(self.hosts.iter().map(|host| self.owned_by(*host)));
        assert!(owned.iter().all(|count| (least..=least + 1).contains(count)), "{owned:?}");
        assert_eq!(owned.iter().sum::<usize>(), self.owners.len());
    }
}

#[test]
fn the_hash_is_xxh64() {
    // The published digests of the empty input and of "a".
    assert_eq!(shard_of("", 1000) as u64, 0xef46_db37_51d8_e999_u64 % 1000);
    assert_eq!(shard_of("a", 256), 0x5b);
}

#[test]
fn similar_keys_spread_evenly() {
    let mut counts = [0; 64];
    (0..64_000).for_each(|n| counts[shard_of(&format!("user-{n}"), 64)] += 1);
    assert!(counts.iter().all(|count| (850..1150).contains(count)), "{counts:?}");
}

#[test]
fn any_series_of_joins_leaves_and_kills_ends_balanced() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let mut world = World::new(seed, rng.usize(1..100), rng.usize(1..8), rng.f64());
        for _ in 0..6 {
            for _ in 0..rng.usize(1..4) {
                match rng.u8(..3) {
                    choice @ (0 | 1) if world.hosts.len() > 1 => _ = world.leave(choice == 0),
                    _ => world.join(),
                }
            }
            world.settle();
            world.assert_balanced();
        }
    }
}

#[test]
fn hosts_that_read_the_same_table_claim_each_free_shard_once() {
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let hosts = Vec::from_iter(0..rng.u64(1..10));
        let owner = |_| rng.bool().then(|| rng.u64(0..12));
        let owners = Vec::from_iter((0..50).map(owner));
        let claims = hosts.iter().flat_map(|me| to_claim(&owners, &hosts, me));
        assert!(claims.eq((0..50).filter(|shard| owners[*shard].is_none())), "seed {seed}");
    }
}

#[test]
fn among_100_processes_only_the_shards_of_one_that_joins_or_leaves_move() {
    for (shards, share) in [(256, 2), (1024, 10)] {
        let mut world = World::new(7, shards, 100, 0.5);
        assert_eq!(world.settle(), shards);
        world.assert_balanced();

        world.join();
        assert_eq!(world.settle(), share);
        world.assert_balanced();

        for is_killed in [false, true] {
            let owned = world.leave(is_killed);
            assert_eq!(world.settle(), owned);
            world.assert_balanced();
        }
    }
}
