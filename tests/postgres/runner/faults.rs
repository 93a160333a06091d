//! Four processes work through 20,000 items, half of them in chains and some with keys, while
//! everything goes wrong. `WORKHIVE_TEST_SEED` picks another order of faults and other victims.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use futures::join;
use sqlx::Row;
use workhive::scheduler::{Chain, Scheduler, SchedulerErrorKind, WorkId, WorkRequest};

use crate::harness::*;

const ITEMS: usize = 20_000;

/// A trigger that notes each time that work is recorded as finished, in the same transaction.
const AUDIT: &str = "
    CREATE TABLE @.outcomes (id bigint, state smallint, output text);
    CREATE FUNCTION @.audit() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN INSERT INTO @.outcomes VALUES (new.id, new.state, new.output); RETURN NULL; END $$;
    CREATE TRIGGER audit AFTER UPDATE ON @.workhive_work
    FOR EACH ROW WHEN (new.state >= 4) EXECUTE FUNCTION @.audit()";

/// A trigger that notes each claim of keyed work, with how much of its key is then running.
const KEY_AUDIT: &str = "
    CREATE TABLE @.starts (key text, at bigint, running bigint);
    CREATE FUNCTION @.note_start() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS
    $$ BEGIN
        INSERT INTO @.starts SELECT new.key, new.started_at, count(*) FROM @.workhive_work
        WHERE state = 3 AND key = new.key;
        RETURN NULL;
    END $$;
    CREATE TRIGGER note_start AFTER UPDATE ON @.workhive_work FOR EACH ROW
    WHEN (new.state = 3 AND old.state <> 3 AND new.key IS NOT NULL) EXECUTE FUNCTION @.note_start()";

#[derive(Clone, Copy, Debug)]
enum Mishap {
    Kill,
    Freeze,
    Cut,
    Restart,
    Crash,
}

/// The work that `schedule` has acknowledged, each with its parents.
type Acknowledged = HashMap<WorkId, Vec<WorkId>>;

#[test]
#[ignore = "needs PostgreSQL"]
fn nothing_is_lost_recorded_twice_or_begun_early() {
    run_long(async {
        let seed = std::env::var("WORKHIVE_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
        let mut rng = Rng::with_seed(seed);
        let cluster = Cluster::new();
        let db = Db::on(&cluster);
        let (fleet, client) = (Fleet::on(&db), db.polling().open(&db.url).await.unwrap());
        db.execute(AUDIT).await;
        db.execute(KEY_AUDIT).await;
        let mut processes: Vec<_> = (0..4).map(|_| fleet.spawn()).collect();
        for process in &mut processes {
            process.tell(Order::Start).await;
        }
        let mut storm = Storm { cluster, db, fleet, client, processes, interrupted: Vec::new() };

        use Mishap::*;
        let mut mishaps = [Kill, Kill, Kill, Kill, Freeze, Cut, Cut, Cut, Restart, Crash];
        rng.shuffle(&mut mishaps);
        println!("seed {seed}: {mishaps:?}");
        let (mut acknowledged, client) = (Acknowledged::new(), storm.client.clone());
        // Each mishap strikes in the first half of its share of the work.
        for (mishap, round) in mishaps.into_iter().zip(1..) {
            let (share, victim) = (ITEMS / mishaps.len(), rng.usize(..4));
            let moment = acknowledged.len() + rng.usize(1..share / 2);
            let (stored, striking) = (Cell::new(0), Cell::new(true));
            let produce = async {
                while acknowledged.len() < round * share {
                    produce(&client, &mut acknowledged).await;
                    stored.set(acknowledged.len());
                }
                // Keep scheduling until the mishap is over: its victim may be waiting for an
                // attempt to hold.
                eventually(async || {
                    let work = client.schedule(WorkRequest::once(Item)).await;
                    acknowledged.extend(work.map(|work| (work.id(), Vec::new())));
                    !striking.get()
                })
                .await;
            };
            join!(produce, async {
                eventually(async || stored.get() >= moment).await;
                storm.strike(mishap, victim).await;
                striking.set(false);
            });
        }
        eventually(async || storm.db.count("state < 4").await == 0).await;
        storm.check(&acknowledged).await;
        storm.check_keys().await;
    });
}

/// Schedules 100 single items and 25 diamonds. Every tenth item has one busy key, and a step of each
/// diamond has one of five others. What a failed call may have stored is not acknowledged.
async fn produce(client: &Scheduler, acknowledged: &mut Acknowledged) {
    let item = || WorkRequest::once(Item);
    let diamond = |n: usize| {
        let middle = Chain::combine([item().key((n % 5).to_string()), item()]);
        Chain::begin_with(item()).then(middle).then(item())
    };
    let single = |n| client.schedule(if n % 10 == 0 { item().key("busy") } else { item() });
    let plain = futures::future::join_all((0..100).map(single));
    let (plain, chains) = join!(plain, client.schedule_all((0..25).map(diamond)));

    let errors = plain.iter().filter_map(|work| work.as_ref().err()).chain(chains.as_ref().err());
    for error in errors {
        assert_eq!(error.kind(), SchedulerErrorKind::Store, "{error}");
    }
    acknowledged.extend(plain.iter().flatten().map(|work| (work.id(), Vec::new())));
    for chain in chains.iter().flatten() {
        let &[a, b, c, d] = chain.ids() else { panic!("a diamond has four corners") };
        acknowledged.extend([(a, vec![]), (b, vec![a]), (c, vec![a]), (d, vec![b, c])]);
    }
}

struct Storm {
    cluster: Cluster,
    db: Db,
    fleet: Fleet,
    client: Scheduler,
    processes: Vec<Process>,
    /// Attempts that were under way when their process was killed or frozen.
    interrupted: Vec<Stamp>,
}

impl Storm {
    async fn strike(&mut self, mishap: Mishap, victim: usize) {
        let process = &mut self.processes[victim];
        match mishap {
            Mishap::Kill => {
                self.interrupted.push(process.ask(Order::Hold).await);
                std::mem::replace(process, self.fleet.spawn()).kill().await;
                process.tell(Order::Start).await;
            }
            Mishap::Freeze => {
                let held: Stamp = process.ask(Order::Hold).await;
                let frozen = process.freeze();
                self.client.work::<Item>(held.id).output().await.unwrap();
                drop(frozen);
                process.tell(Order::Release).await;
                self.interrupted.push(held);
            }
            Mishap::Cut => assert!(self.db.cut("TRUE").await > 0),
            Mishap::Restart | Mishap::Crash => {
                match mishap {
                    Mishap::Crash => self.cluster.crash().await,
                    _ => self.cluster.stop().await,
                }
                self.cluster.start().await;
            }
        }
    }

    /// The attempt whose outcome was recorded, for all stored work. There must be exactly one.
    async fn outcomes(&self) -> HashMap<WorkId, Stamp> {
        let sql = "SELECT w.id, w.failure, w.output, count(o.id), bool_and(o.state = 4 AND o.output = w.output)
                   FROM @.workhive_work w LEFT JOIN @.outcomes o USING (id) GROUP BY w.id";
        let rows = sqlx::query(self.db.sql(sql)).fetch_all(&self.db.pool).await.unwrap();
        let read = |row: &sqlx::postgres::PgRow| {
            let (id, failure): (i64, Option<&str>) = (row.get(0), row.get(1));
            assert_eq!((row.get(3), row.get(4)), (1_i64, Some(true)), "work {id}: {failure:?}");
            let stamp: Stamp = serde_json::from_str(row.get(2)).unwrap();
            assert_eq!(stamp.id.to_string(), id.to_string());
            (stamp.id, stamp)
        };
        rows.iter().map(read).collect()
    }

    async fn check_keys(&self) {
        let running: i64 = self.db.value("SELECT max(running) FROM @.starts").await;
        assert_eq!(running as usize, KEY_CONCURRENCY, "the most that one key ran at once");
        // The span is less than the rate's second, since each process's estimate of the server's
        // clock can lag.
        let started = "SELECT max(started) FROM (
                           SELECT count(*) OVER (PARTITION BY key ORDER BY at RANGE 800000 PRECEDING)
                           FROM @.starts) spans (started)";
        let started: i64 = self.db.value(started).await;
        assert!(started as usize <= KEY_RATE, "one key started {started} within its period");
        assert_eq!(self.db.value::<i64>("SELECT count(*) FROM @.workhive_keys").await, 0);
    }

    async fn check(&self, acknowledged: &Acknowledged) {
        let outcomes = self.outcomes().await;
        assert!(acknowledged.len() >= ITEMS);
        let lost: Vec<_> = acknowledged.keys().filter(|id| !outcomes.contains_key(id)).collect();
        assert!(lost.is_empty(), "{lost:?} were lost");

        let (mut ended, mut begun) = (HashSet::new(), 0);
        for entry in self.fleet.attempt_log() {
            match entry {
                Entry::Began(stamp, inputs) => {
                    begun += 1;
                    if let Some(parents) = acknowledged.get(&stamp.id) {
                        let recorded: Vec<_> = parents.iter().map(|id| outcomes[id]).collect();
                        assert_eq!(inputs, recorded, "the input of {stamp:?}");
                    }
                    let early = inputs.iter().any(|parent| !ended.contains(parent));
                    assert!(!early, "{stamp:?} began before {inputs:?} had ended");
                }
                Entry::Ended(stamp) => _ = ended.insert(stamp),
            }
        }
        assert!(outcomes.values().all(|stamp| ended.contains(stamp)), "an outcome was made up");
        for stamp in &self.interrupted {
            assert_ne!(outcomes[&stamp.id].process, stamp.process, "{stamp:?} was not taken over");
        }
        // A mishap costs no more than what the processes had claimed.
        let again = begun - outcomes.len();
        assert!((self.interrupted.len()..=10 * 4 * 100).contains(&again), "{again} ran again");
        println!(
            "{} were acknowledged, {} stored, {again} begun again",
            acknowledged.len(),
            outcomes.len()
        );
    }
}
