//! Kills a real process again and again while it schedules and runs work.
//!
//! The child prints a line at each point of interest, and the seed picks the line after which it is
//! killed. `WORKHIVE_CRASH_KILLS` and `WORKHIVE_CRASH_SEED` change the defaults of 20 and 1.

use std::collections::{BTreeMap, BTreeSet};
use std::env;

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

/// Set in the child process, to the store's location.
const VICTIM: &str = "WORKHIVE_TEST_VICTIM";
const KILLS_PER_STORE: u64 = 20;
const CHAIN_LENGTH: usize = 4;
const CHAIN_EDGES: usize = 4;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "step", output = u64)]
struct Step;

/// Returns the number of paths from the start of the chain to this work.
async fn step(Step: Step, cx: WorkContext) -> WorkResult<u64> {
    cx.set_checkpoint(&cx.attempt()).await?;
    Ok(cx.parent_outputs::<u64>()?.iter().sum::<u64>().max(1))
}

/// The two steps in the middle have one of two keys, and so must run one after the other.
fn diamond(tag: &str) -> Chain {
    let step = || WorkRequest::once(Step).tag(tag).backoff(eagerly(u32::MAX));
    let keyed = step().key(if fastrand::bool() { "a" } else { "b" });
    Chain::begin_with(step()).then(Chain::combine([keyed.clone(), keyed])).then(step())
}

/// The rate holds nothing back, and makes the store count each key's starts.
fn limit_keys(kind: Registration<'_>) {
    kind.concurrency_per_key(1).rate_per_key(usize::MAX, DAY);
}

/// What must never be true of keys, each with a query that finds an example.
const KEY_FAULTS: [(&str, &str); 3] = [
    (
        "a key is over its concurrency",
        "SELECT 1 FROM workhive_work WHERE state = 3 AND key NOT NULL GROUP BY key HAVING count(*) > 1",
    ),
    (
        "an attempt is missing from its key's rate",
        "SELECT 1 FROM workhive_work w WHERE key NOT NULL GROUP BY key
         HAVING sum(attempt) > (SELECT total(entry.value ->> 1)
                                FROM workhive_key_windows k, json_each(k.spent) entry WHERE k.key = w.key)",
    ),
    (
        "the key of listed work is missing from the queue",
        "SELECT 1 FROM workhive_work WHERE needs LIKE '%listed%'
         AND (key, needs) NOT IN (SELECT key, needs FROM workhive_keys)",
    ),
];

async fn open(location: &str) -> Scheduler {
    settings().lease(150 * MILLISECOND).open(location).await.unwrap()
}

async fn live_until_killed(location: &str) {
    println!("\nopening");
    let scheduler = open(location).await;
    let tell_and_step = |work, cx: WorkContext| {
        println!("began {}", cx.id());
        step(work, cx)
    };
    limit_keys(scheduler.register_fn(tell_and_step).unwrap());
    scheduler.start().await.unwrap();
    let produce = async |_| {
        loop {
            println!("scheduling");
            let chain = scheduler.schedule(diamond(&fastrand::u128(..).to_string())).await.unwrap();
            chain.ids().iter().for_each(|id| println!("stored {id}"));
            for &id in chain.ids() {
                scheduler.work::<Step>(id).output().await.unwrap();
                println!("succeeded {id}");
            }
        }
    };
    futures::future::join_all((0..4).map(produce)).await;
}

/// What the children have said and the store has shown.
#[derive(Default)]
struct Observations {
    stored: BTreeSet<WorkId>,
    succeeded: BTreeSet<WorkId>,
    /// How often work was found `Running` after a kill.
    interrupted: usize,
}

impl Observations {
    fn hear(&mut self, line: &str) {
        let Some((verb, Ok(id))) = line.split_once(' ').map(|(verb, id)| (verb, id.parse())) else {
            return;
        };
        match verb {
            "stored" => assert!(self.stored.insert(id), "the id {id} was given twice"),
            "succeeded" => _ = self.succeeded.insert(id),
            "began" => assert!(!self.succeeded.contains(&id), "work {id} ran after its success"),
            _ => {}
        }
    }

    async fn watch_a_kill(&mut self, store: &SqliteFile, after_lines: usize) {
        let mut child = this_test().env(VICTIM, store.location()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        while lines.next_line().await.unwrap().expect("the child did not begin") != "opening" {}
        for _ in 0..after_lines {
            self.hear(&lines.next_line().await.unwrap().expect("the child ended by itself"));
        }
        child.kill().await.unwrap();
        while let Some(line) = lines.next_line().await.unwrap() {
            self.hear(&line);
        }
    }

    /// Inspects a copy of the file, so that the next child still has to recover the original.
    async fn inspect(&mut self, store: &SqliteFile) {
        let copy = SqliteFile::fresh().await;
        for extension in ["db", "db-wal", "db-journal"] {
            let [from, to] = [store, &copy].map(|file| file.path().with_extension(extension));
            if from.exists() {
                std::fs::copy(from, to).unwrap();
            }
        }
        let all = everything(&copy.open().await).await;
        let having = |holds: fn(WorkState) -> bool| -> BTreeSet<_> {
            all.iter().filter(|info| holds(info.state())).map(WorkInfo::id).collect()
        };
        assert!(self.stored.is_subset(&having(|_| true)), "acknowledged work is lost");
        assert!(self.succeeded.is_subset(&having(|it| it == Succeeded)), "a success is lost");
        self.succeeded = having(|state| state == Succeeded);
        self.interrupted += having(|state| state == Running).len();

        let mut chains = BTreeMap::<_, usize>::new();
        all.iter().for_each(|info| *chains.entry(info.tags()).or_default() += 1);
        assert!(chains.values().all(|&length| length == CHAIN_LENGTH), "a chain is half stored");
        let rest = "SELECT *, (SELECT count(*) FROM workhive_edges) FROM pragma_integrity_check";
        let rest = copy.connect().query_row(rest, [], |row| <(String, u32)>::try_from(row));
        assert_eq!(rest.unwrap(), ("ok".to_owned(), (chains.len() * CHAIN_EDGES) as u32));
        for (fault, query) in KEY_FAULTS {
            assert!(!copy.connect().prepare(query).unwrap().exists([]).unwrap(), "{fault}");
        }
    }

    async fn see_it_through(&self, store: &SqliteFile) {
        let (scheduler, (began, ids)) = (open(&store.location()).await, std::sync::mpsc::channel());
        let note_and_step = move |work, cx: WorkContext| {
            began.send(cx.id()).unwrap();
            step(work, cx)
        };
        limit_keys(scheduler.register_fn(note_and_step).unwrap());
        scheduler.start().await.unwrap();
        let mut outputs = Vec::new();
        for info in everything(&scheduler).await {
            outputs.push(scheduler.work::<Step>(info.id()).output().await.unwrap());
        }
        assert!(outputs.chunks(CHAIN_LENGTH).all(|chain| chain == [1, 1, 1, 2]), "{outputs:?}");
        assert!(ids.try_iter().all(|id| !self.succeeded.contains(&id)), "a success ran again");
        let keys = store.connect().prepare("SELECT 1 FROM workhive_keys").unwrap().exists([]);
        assert!(!keys.unwrap(), "a key that is done is still in the queue");
    }
}

pub(super) fn setting(name: &str, default: u64) -> u64 {
    env::var(name).map_or(default, |text| text.parse().expect(name))
}

#[test]
fn sigkill_loses_no_work_repeats_no_success_and_halves_no_chain() {
    if let Ok(location) = env::var(VICTIM) {
        return in_real_time(live_until_killed(&location));
    }
    let (kills, seed) = (setting("WORKHIVE_CRASH_KILLS", 20), setting("WORKHIVE_CRASH_SEED", 1));
    let (mut points, mut interrupted) = (fastrand::Rng::with_seed(seed), 0);
    for done in (0..kills).step_by(KILLS_PER_STORE as usize) {
        with_file(async |store| {
            let mut observations = Observations::default();
            for kill in 0..KILLS_PER_STORE.min(kills - done) {
                // The first kill comes while the tables are being created.
                observations
                    .watch_a_kill(store, if kill == 0 { 0 } else { points.usize(..200) })
                    .await;
                observations.inspect(store).await;
            }
            observations.see_it_through(store).await;
            interrupted += observations.interrupted;
        });
    }
    assert!(interrupted > 0, "no kill came in the middle of an attempt");
}
