//! A load of snoozing, expiring and debounced work for the crash and fault tests, and what must hold
//! of it afterwards. A child process schedules and runs the work, and prints what is acknowledged.

use std::collections::{BTreeMap, BTreeSet};

use tokio::io::{AsyncBufReadExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use super::*;
use crate::common::eventually;

/// Set in the child process, to the store's location.
const VICTIM: &str = "WORKHIVE_TEST_CONTROLS_VICTIM";
const SNOOZES: u32 = 3;

/// Snoozes [`SNOOZES`] times, and returns its checkpoint.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "snoozer", output = u32)]
struct Snoozer;

/// Debounced work, which returns its version.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "save", output = u64)]
struct Save {
    name: String,
    version: u64,
}

async fn snoozer(Snoozer: Snoozer, cx: WorkContext) -> WorkResult<u32> {
    let checkpoint = cx.checkpoint()?.unwrap_or(0);
    if cx.snoozes() == SNOOZES {
        return Ok(checkpoint);
    }
    cx.set_checkpoint(&(cx.snoozes() + 1)).await?;
    Err(WorkError::snooze(MILLISECOND))
}

async fn save(Save { name, version }: Save, cx: WorkContext) -> WorkResult<u64> {
    if cx.scheduler()?.counts(Query::all().name(name)).await?.get(Running) > 1 {
        return Err(WorkError::fail("two versions ran at once"));
    }
    if version % 3 == 0 && cx.snoozes() == 0 {
        return Err(WorkError::snooze(MILLISECOND));
    }
    Ok(version)
}

pub(crate) async fn start(scheduler: &Scheduler) {
    scheduler.register_fn(snoozer).unwrap();
    scheduler.register_fn(save).unwrap();
    scheduler.register_fn(echoes).unwrap();
    scheduler.start().await.unwrap();
}

/// The store's location, if this is a child that [`Victim::spawn`] has started.
pub(crate) fn orders() -> Option<String> {
    std::env::var(VICTIM).ok()
}

/// What a [`Victim`] runs in place of the test. What a failed call may have stored is not printed.
pub(crate) async fn live_until_killed(scheduler: Scheduler) {
    start(&scheduler).await;
    let (name, backoff) = (fastrand::u64(..).to_string(), || eagerly(u32::MAX));
    for version in 0.. {
        let save = WorkRequest::once(Save { name: name.clone(), version }).backoff(backoff());
        let wait = fastrand::u32(..3) * MILLISECOND;
        if scheduler.schedule(save.debounce(&name, wait, 10 * MILLISECOND)).await.is_ok() {
            println!("\nsaved {name} {version}");
        }
        // The work's deadline is before its delay, close to it, or far off.
        let deadline = [0, 2, 4, 8, 3_600_000][version as usize % 5] * MILLISECOND;
        let perishable = echo(1).backoff(backoff()).delay(MILLISECOND).expires_after(deadline);
        let chain = Chain::begin_with(perishable).then(echo(2).backoff(backoff()));
        let snoozer = WorkRequest::once(Snoozer).backoff(backoff());
        if let Ok(stored) = scheduler.schedule(Chain::combine([chain, snoozer.into()])).await {
            stored.ids().iter().for_each(|id| println!("stored {id}"));
        }
    }
}

pub(crate) struct Victim {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Victim {
    pub(crate) fn spawn(location: &str) -> Self {
        let mut child = this_test().env(VICTIM, location).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self { child, lines }
    }
}

/// What the children have acknowledged.
#[derive(Default)]
pub(crate) struct Acknowledged {
    stored: BTreeSet<WorkId>,
    /// The newest version of each debounced name.
    newest: BTreeMap<String, u64>,
}

impl Acknowledged {
    /// Waits until the child has acknowledged this many more things.
    pub(crate) async fn hear(&mut self, victim: &mut Victim, mut count: usize) {
        while count > 0 {
            let line = victim.lines.next_line().await.unwrap().expect("the child ended by itself");
            count -= usize::from(self.note(&line));
        }
    }

    pub(crate) async fn kill(&mut self, mut victim: Victim) {
        victim.child.kill().await.unwrap();
        while let Some(line) = victim.lines.next_line().await.unwrap() {
            self.note(&line);
        }
    }

    fn note(&mut self, line: &str) -> bool {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["stored", id] => _ = self.stored.insert(id.parse().unwrap()),
            ["saved", name, version] => {
                self.newest.insert(name.to_owned(), version.parse().unwrap());
            }
            _ => return false,
        }
        true
    }

    /// Waits until the started `scheduler` has finished all work, and checks how it ended.
    pub(crate) async fn check(&self, scheduler: &Scheduler) {
        let is_finished = |(state, count): (WorkState, usize)| state.is_finished() || count == 0;
        let all_finished = |counts: Counts| counts.iter().all(is_finished);
        eventually(async || scheduler.counts(Query::all()).await.is_ok_and(all_finished)).await;
        let all = everything(scheduler).await;
        assert!(self.stored.is_subset(&all.iter().map(WorkInfo::id).collect()), "work is lost");
        let of_kind = |kind| all.iter().filter(|info| info.kind() == kind).collect::<Vec<_>>();

        let snoozers = of_kind("snoozer");
        for info in &snoozers {
            assert_eq!((info.snoozes(), info.output().unwrap()), (SNOOZES, Some(SNOOZES)));
        }
        assert!(snoozers.iter().any(|info| info.attempt() == 1), "snoozes used up attempts");

        let has_expired = |info: &WorkInfo| {
            let has_expired = info.failure().is_some_and(WorkFailure::is_expired);
            assert_eq!(info.state(), if has_expired { Cancelled } else { Succeeded }, "{info:?}");
            has_expired
        };
        let mut ends = BTreeSet::new();
        for chain in of_kind("echo").chunks(2) {
            let (parent, expired) = (chain[0], has_expired(chain[0]));
            assert_eq!(has_expired(chain[1]), expired);
            match expired {
                true => assert!(parent.finished_at() >= parent.expires_at(), "{parent:?}"),
                false => assert!(parent.expires_at() > Some(parent.scheduled_at()), "{parent:?}"),
            }
            ends.insert(expired);
        }
        assert_eq!(ends.len(), 2, "all the work expired, or none of it");

        let mut saved = BTreeMap::<_, Vec<u64>>::new();
        for info in of_kind("save") {
            let versions = saved.entry(info.name().unwrap()).or_default();
            match info.output().unwrap() {
                Some(version) => versions.push(version),
                None => assert_says(info.failure().unwrap(), "it was replaced"),
            }
        }
        assert!(saved.values().all(|versions| versions.is_sorted_by(|a, b| a < b)), "{saved:?}");
        for (name, newest) in &self.newest {
            assert!(saved[&**name].last() >= Some(newest), "version {newest} of {name} is lost");
        }
    }
}

/// The work that succeeded in an attempt which was claimed after its deadline.
pub(crate) const BEGAN_LATE: &str = "state = 4 AND started_at >= expires_at";
