//! The work that both versions schedule and run. It uses only the released API.
//!
//! Each process reports lines of text: `expect <attempt>` for each attempt that stored work must
//! have, `ran <attempt>` when one begins, `tick` for periodic work, and `pruned`.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use workhive::scheduler::*;

/// Work that returns 1.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "step", output = usize)]
pub(crate) struct Step {
    pub(crate) name: String,
    pub(crate) fails_once: bool,
}

/// Work of a kind with limits.
#[derive(Work, Serialize, Deserialize)]
#[work(id = "limited")]
struct Limited(String);

#[derive(Work, Serialize, Deserialize)]
#[work(id = "tick")]
struct Tick;

/// `schema` is ignored on SQLite.
pub(crate) async fn open(location: &str, schema: &str) -> Scheduler {
    let settings = Scheduler::builder().poll_interval(Duration::from_millis(20));
    settings.lease(Duration::from_secs(9)).schema(schema).open(location).await.unwrap()
}

/// Registers the work, starts the scheduler, and schedules the periodic work.
pub(crate) async fn start(
    scheduler: &Scheduler,
    report: impl Fn(String) + Clone + Send + Sync + 'static,
) {
    let (of_step, of_limited) = (report.clone(), report.clone());
    let step = move |Step { name, fails_once }, cx: WorkContext| {
        let parents: usize = cx.parent_outputs::<usize>().unwrap().iter().sum();
        let checkpoint: Option<u32> = cx.checkpoint().unwrap();
        of_step(format!("ran {}", attempt(&name, cx.attempt(), parents, checkpoint)));
        async move {
            if fails_once && cx.attempt() == 1 {
                cx.set_checkpoint(&7).await?;
                return Err(WorkError::retry("not yet"));
            }
            Ok(1)
        }
    };
    scheduler.register_fn(step).unwrap();
    let limited = move |Limited(name), cx: WorkContext| {
        of_limited(format!("ran {}", attempt(&name, cx.attempt(), 0, None)));
        async { Ok(()) }
    };
    scheduler.register_fn(limited).unwrap().concurrency(1).rate(1_000, Duration::from_secs(1));
    let tick = move |Tick, _| {
        report("tick".to_owned());
        async { Ok(()) }
    };
    scheduler.register_fn(tick).unwrap();
    scheduler.start().await.unwrap();

    let tick = WorkRequest::every(Tick, Duration::from_millis(50));
    scheduler.schedule(tick.unique("tick", ExistingPeriodic::Update)).await.unwrap();
}

/// Schedules some of every sort of work under names that begin with `round`, waits for part of it,
/// and prunes.
pub(crate) async fn round(scheduler: &Scheduler, round: &str, report: impl Fn(String)) {
    let step = |name: &str, fails_once| {
        let request = WorkRequest::once(Step { name: format!("{round} {name}"), fails_once });
        request.backoff(Backoff::linear(Duration::from_millis(1)))
    };
    let expect = |name: &str, number, parents, checkpoint| {
        report(format!(
            "expect {}",
            attempt(&format!("{round} {name}"), number, parents, checkpoint)
        ));
    };
    let unique = step("unique", false).tag("tag").unique(round, Existing::Keep);
    scheduler.schedule_all([step("plain", false), unique]).await.unwrap();
    scheduler.schedule(WorkRequest::once(Limited(format!("{round} limited")))).await.unwrap();
    let parents = Chain::combine([step("parent", false), step("retried", true)]);
    let chain = scheduler.schedule(parents.then(step("child", false))).await.unwrap();
    for name in ["plain", "unique", "limited", "parent", "retried"] {
        expect(name, 1, 0, None);
    }
    expect("retried", 2, 0, Some(7));
    expect("child", 1, 2, None);

    // This fails if the other process has pruned the chain already.
    let _ = chain.finished().await;
    if scheduler.prune(Duration::from_millis(50)).await.unwrap() > 0 {
        report("pruned".to_owned());
    }
}

pub(crate) fn attempt(name: &str, number: u32, parents: usize, checkpoint: Option<u32>) -> String {
    format!("{name}, attempt {number}, {parents} parents, checkpoint {checkpoint:?}")
}
