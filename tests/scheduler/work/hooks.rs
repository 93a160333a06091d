//! Hooks around attempts, and the time limits of failure hooks.

use std::future::pending;
use std::panic::resume_unwind;
use std::sync::{Arc, Mutex};

use futures::FutureExt;
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

tokio::task_local!(static TENANT: String);

#[derive(Clone, Default)]
struct Notes(Arc<Mutex<Vec<String>>>);

impl Notes {
    fn add(&self, note: impl ToString) {
        self.0.lock().unwrap().push(note.to_string());
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Starts a scheduler whose [`Task`] takes a minute, and notes when it begins and ends.
async fn start_slow_work(scheduler: &Scheduler) -> Notes {
    let notes = Notes::default();
    let for_work = notes.clone();
    let work = move |Task(name), _| {
        let notes = for_work.clone();
        async move {
            notes.add("began");
            sleep(MINUTE).await;
            notes.add("ended");
            if name == "fails" { Err(WorkError::fail("its own error")) } else { Ok(json!(name)) }
        }
    };
    scheduler.register_fn(work).unwrap();
    scheduler.start().await.unwrap();
    notes
}

/// Notes the outcome and the failure of each attempt.
fn note_results(scheduler: &Scheduler) -> Notes {
    let notes = Notes::default();
    let for_hook = notes.clone();
    let hook = move |attempt: HookedAttempt| {
        let notes = for_hook.clone();
        async move {
            let result = attempt.run().await;
            let text = result.failure().map(WorkFailure::message).or(result.output());
            notes.add(format!("{} {}", result.outcome(), text.unwrap_or("-")));
        }
    };
    scheduler.around_attempt(hook).unwrap();
    notes
}

fn oops() {
    resume_unwind(Box::new("oops"))
}

#[test]
fn hooks_nest_see_the_attempt_and_give_the_work_a_context() {
    paused(async {
        let (scheduler, notes) = (Scheduler::in_memory().await.unwrap(), Notes::default());
        for name in ["outer", "inner"] {
            let notes = notes.clone();
            let hook = move |it: HookedAttempt| {
                let notes = notes.clone();
                async move {
                    let (id, kind, payload) = (it.id(), it.kind(), it.payload());
                    let (number, last) = (it.attempt(), it.is_last_attempt());
                    notes.add(format!(
                        "{name} {id} {kind} {payload} {number} {last} {:?}",
                        it.name()
                    ));
                    let tenant = format!("{} {}", it.tags()[0], it.key().unwrap());
                    let result = TENANT.scope(tenant, it.run()).await;
                    notes.add(format!("{name} {}", result.output().unwrap()));
                }
            };
            scheduler.around_attempt(hook).unwrap();
        }
        let work = |Task(_), _| {
            let early = TENANT.get();
            sleep(SECOND).map(move |()| Ok(json!([early, TENANT.get()])))
        };
        scheduler.register_fn(work).unwrap();
        scheduler.start().await.unwrap();
        let request =
            task("a").tag("t").key("acme").unique("n", Existing::Keep).backoff(eagerly(1));
        scheduler.schedule(request).await.unwrap().output().await.unwrap();

        let expected = [
            r#"outer 1 task "a" 1 true Some("n")"#,
            r#"inner 1 task "a" 1 true Some("n")"#,
            r#"inner ["t acme","t acme"]"#,
            r#"outer ["t acme","t acme"]"#,
        ];
        assert_eq!(notes.take(), expected);
        assert_fails(
            scheduler.around_attempt(async |_| ()),
            Kind::AlreadyStarted,
            "before `start`",
        );
        assert_fails(scheduler.on_failure(async |_| ()), Kind::AlreadyStarted, "before `start`");
    });
}

#[test]
fn whatever_a_hook_does_the_work_runs_once_and_keeps_its_outcome() {
    struct PanicsOnDrop;

    impl Drop for PanicsOnDrop {
        fn drop(&mut self) {
            oops();
        }
    }

    let hooks: [fn(HookedAttempt) -> futures::future::BoxFuture<'static, ()>; 10] = [
        |_| resume_unwind(Box::new("oops")),
        |_| async { oops() }.boxed(),
        |it| async move { tokio::join!(it.run(), sleep(SECOND).map(|()| oops())).1 }.boxed(),
        |it| async move { it.run().map(|_| oops()).await }.boxed(),
        |_| async {}.boxed(),
        |it| async move { drop(timeout(SECOND, it.run()).await) }.boxed(),
        |it| async move { drop((it.run().await, it.run().await)) }.boxed(),
        |it| async move { drop(tokio::spawn(async move { it.run().await }).await) }.boxed(),
        |it| {
            tokio::spawn(async move { it.run().await });
            sleep(SECOND).boxed()
        },
        |it| {
            async move {
                let _bomb = PanicsOnDrop;
                it.run().await;
                pending().await
            }
            .boxed()
        },
    ];
    for (number, hook) in hooks.into_iter().enumerate() {
        paused(async {
            let scheduler = Scheduler::in_memory().await.unwrap();
            let outer = note_results(&scheduler);
            scheduler.around_attempt(hook).unwrap();
            let inner = note_results(&scheduler);
            let notes = start_slow_work(&scheduler).await;

            assert_eq!(scheduler.schedule(task("a")).await.unwrap().output().await.unwrap(), "a");
            let failed = scheduler.schedule(task("fails")).await.unwrap().output().await;
            assert_fails(failed, Kind::Failed, "its own error");
            assert_eq!(notes.take(), ["began", "ended", "began", "ended"], "hook {number}");
            for results in [outer, inner] {
                assert_eq!(results.take(), ["succeeded \"a\"", "failed its own error"], "{number}");
            }
        });
    }
}

#[test]
fn a_slow_hook_after_the_work_does_not_time_it_out() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let hook = async |attempt: HookedAttempt| attempt.run().then(|_| sleep(3 * SECOND)).await;
        scheduler.around_attempt(hook).unwrap();
        start_slow_work(&scheduler).await;
        let work = task("a").timeout(MINUTE + SECOND).backoff(eagerly(1));
        assert_eq!(scheduler.schedule(work).await.unwrap().output().await.unwrap(), "a");
    });
}

#[test]
fn a_hook_that_is_stuck_before_or_during_the_work_times_the_attempt_out() {
    for polls_once in [false, true] {
        paused(async {
            let scheduler = Scheduler::in_memory().await.unwrap();
            let hook = move |attempt: HookedAttempt| async move {
                if polls_once {
                    attempt.run().now_or_never();
                }
                pending().await
            };
            scheduler.around_attempt(hook).unwrap();
            let notes = start_slow_work(&scheduler).await;
            let work = task("a").timeout(SECOND).backoff(eagerly(1));
            let failed = scheduler.schedule(work).await.unwrap().output().await;
            assert_fails(failed, Kind::Failed, "timed out after 1s");
            assert_eq!(notes.take().len(), usize::from(polls_once));
        });
    }
}

#[test]
fn a_hook_sees_panics_time_outs_snoozes_and_stops() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let results = note_results(&scheduler);
        scheduler.register_fn(async |Exit, _| resume_unwind(Box::new("oops"))).unwrap();
        let mut attempts = Attempts::start(&scheduler).await;

        let panics = scheduler.schedule(WorkRequest::once(Exit).backoff(eagerly(1))).await.unwrap();
        until_state(&panics, Failed).await;
        assert_says(&results.take()[0], "oops");
        let work = scheduler.schedule(task("a").timeout(HOUR).backoff(eagerly(9))).await.unwrap();
        attempts.next("a").await.end(Err(WorkError::snooze(SECOND)));
        drop(attempts.next("a").await);
        let cancelled = attempts.next("a").await;
        scheduler.cancel(work.id()).await.unwrap();
        cancelled.dropped().await;
        scheduler.schedule(task("b")).await.unwrap();
        let _ignores_the_shutdown = attempts.next("b").await;
        scheduler.shutdown(SECOND).await.unwrap();

        let expected =
            ["snoozed -", "failed the attempt timed out after 3600s", "cancelled -", "released -"];
        assert_eq!(results.take(), expected);
    });
}

#[test]
fn a_hook_awaits_a_blocking_worker() {
    struct Blocks;

    impl BlockingWorker<Task> for Blocks {
        fn execute(&mut self, Task(name): Task, _: &WorkContext) -> WorkResult<Value> {
            Ok(json!(name))
        }
    }

    in_real_time(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let results = note_results(&scheduler);
        scheduler.register_blocking(|| Blocks).unwrap();
        scheduler.start().await.unwrap();
        scheduler.schedule(task("a")).await.unwrap().output().await.unwrap();
        assert_eq!(results.take(), ["succeeded \"a\""]);
    });
}

#[test]
fn stuck_calls_of_a_failure_hook_make_way_and_a_shutdown_waits_only_so_long() {
    paused(async {
        let (scheduler, calls) = (Scheduler::in_memory().await.unwrap(), Notes::default());
        let for_hook = calls.clone();
        let hook = move |work: FailedWork| {
            for_hook.add(work.id());
            pending()
        };
        scheduler.on_failure(hook).unwrap();
        scheduler.register_fn(async |Task(_), _| Err(WorkError::fail("no"))).unwrap();
        scheduler.start().await.unwrap();
        scheduler.schedule_all((0..40).map(|_| task("a"))).await.unwrap();

        sleep(30 * SECOND).await;
        assert_eq!(calls.take().len(), 32);
        sleep(MINUTE).await;
        assert_eq!(calls.take().len(), 8);
        let began = Instant::now();
        scheduler.shutdown(HOUR).await.unwrap();
        assert_eq!(began.elapsed().as_secs(), 5);
    });
}
