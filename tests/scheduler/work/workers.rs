//! Blocking workers, factories, and the span that work logs in.

use std::rc::Rc;
use std::sync::mpsc;
use std::sync::{Arc, Mutex};

use tracing::Instrument;

use crate::common::{Bomb, Drops, Latch, Token, gate};
use crate::support::*;

/// A blocking worker that is not `Send`.
struct Blocking<F>(Rc<F>);

impl<F: Fn(&WorkContext) -> WorkResult<Value> + 'static> BlockingWorker<Task> for Blocking<F> {
    fn execute(&mut self, _: Task, cx: &WorkContext) -> WorkResult<Value> {
        self.0(cx)
    }
}

async fn start_blocking(
    scheduler: &Scheduler,
    body: impl Fn(&WorkContext) -> WorkResult<Value> + Clone + Send + Sync + 'static,
) {
    scheduler.register_blocking(move || Blocking(Rc::new(body.clone()))).unwrap();
    scheduler.register_fn(echoes).unwrap();
    scheduler.start().await.unwrap();
}

/// A work function that blocks at the latch on its first attempt, and returns the attempt's number.
fn blocked_once(latch: Latch) -> impl Fn(&WorkContext) -> WorkResult<Value> + Clone {
    let latch = Arc::new(Mutex::new(Some(latch)));
    move |cx| {
        let first = latch.lock().unwrap().take();
        if let Some(latch) = first {
            latch.pass_blocking();
        }
        Ok(cx.attempt().into())
    }
}

#[test]
fn a_blocking_worker_saves_checkpoints_and_its_panic_is_a_retry() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        start_blocking(&scheduler, |cx| match cx.checkpoint()? {
            Some(checkpoint) => Ok(checkpoint),
            None => {
                cx.set_checkpoint(&"halfway").wait()?;
                panic!("boom")
            }
        })
        .await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        assert_says(until_state(&work, BackingOff).await.failure().unwrap(), "boom");
        assert_eq!(work.output().await.unwrap(), "halfway");
    });
}

#[test]
fn a_blocked_thread_keeps_its_claim_past_its_time_out() {
    with_file(async |store| {
        let scheduler = store.open_with(settings().stop_grace(Duration::ZERO)).await;
        let ((gate, latch), (stop, stops)) = (gate(), mpsc::channel());
        let blocked = blocked_once(latch);
        start_blocking(&scheduler, move |cx| {
            stop.send(futures::executor::block_on(cx.stopped())).unwrap();
            blocked(cx)
        })
        .await;
        let request = task("a").timeout(MILLISECOND).backoff(eagerly(2));
        let work = scheduler.schedule(request).await.unwrap();
        let gate = gate.reached().await;
        round_trip(&scheduler).await;
        let info = work.info().await.unwrap();
        assert_eq!((info.state(), info.attempt()), (Running, 1));

        gate.open();
        assert_fails(work.output().await, Kind::Failed, "timed out");
        assert_eq!(Vec::from_iter(stops.try_iter()), [StopReason::TimedOut, StopReason::TimedOut]);
    });
}

#[test]
fn a_blocked_thread_does_not_hold_up_a_shutdown() {
    with_file(async |store| {
        let (scheduler, (gate, latch)) = (store.open().await, gate());
        start_blocking(&scheduler, blocked_once(latch)).await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        let _gate = gate.reached().await;
        scheduler.shutdown(MILLISECOND).await.unwrap();
        let info = work.info().await.unwrap();
        assert_eq!((info.state(), info.attempt()), (Pending, 0));
    });
}

#[test]
fn each_attempt_gets_a_new_worker() {
    struct Fresh(#[expect(dead_code, reason = "its drop is counted")] Token);

    #[async_trait]
    impl BackgroundWorker<Task> for Fresh {
        async fn execute(&mut self, _: Task, _: &WorkContext) -> WorkResult<Value> {
            Ok("not a number".parse::<u8>()?.into())
        }
    }

    paused(async {
        let (driver, drops) = (TestDriver::new().await, Drops::default());
        let tokens = drops.clone();
        driver.scheduler().register(move || Fresh(tokens.token())).unwrap();
        let work = driver.scheduler().schedule(task("a").backoff(eagerly(3))).await.unwrap();
        driver.run_until_idle().await;
        assert_fails(work.output().await, Kind::Failed, "invalid digit");
        assert_eq!(drops.count(), 3);
    });
}

#[test]
fn a_panic_in_a_factory_or_a_destructor_does_not_strand_the_work() {
    paused(async {
        let driver = TestDriver::new().await;
        let panicky = |Task(_), cx: WorkContext| {
            assert!(cx.attempt() > 1, "no worker today");
            async {
                let _bomb = Bomb;
                std::future::pending().await
            }
        };
        driver.scheduler().register_fn(panicky).unwrap();
        let work = driver.scheduler().schedule(task("a").backoff(eagerly(2))).await.unwrap();
        driver.run_until_idle().await;
        assert_fails(work.output().await, Kind::Failed, "timed out");
    });
}

#[test]
fn a_payload_without_a_json_form_or_with_a_bad_id_is_refused() {
    #[derive(Serialize, Deserialize)]
    struct Pairs(std::collections::BTreeMap<(u8, u8), u8>);

    impl Work for Pairs {
        const KIND: &str = "no spaces";
        type Output = ();
    }

    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let schedule = |pairs| scheduler.schedule(WorkRequest::once(Pairs(pairs)));
        assert_fails(schedule([((1, 2), 3)].into()).await, Kind::Invalid, "key must be a string");
        assert_fails(schedule([].into()).await, Kind::Invalid, "ASCII letters");
        let registered = scheduler.register_fn(async |Pairs(_), _| Ok(()));
        assert_fails(registered, Kind::Invalid, "\"no spaces\"");
    });
}

#[test]
#[should_panic(expected = "must be set before `start`")]
fn a_limit_cannot_be_set_after_the_start() {
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        let registration = scheduler.register_fn(echoes).unwrap();
        scheduler.start().await.unwrap();
        registration.concurrency(1);
    });
}

#[test]
fn logs_inside_work_carry_its_id_and_no_span_of_the_caller() {
    with_file(async |store| {
        let scheduler = store.open().await;
        let logs_and_retries = async |Echo(_), _| {
            tokio::task::yield_now().await;
            tracing::info!("from a task");
            Err(WorkError::retry("not yet"))
        };
        scheduler.register_fn(logs_and_retries).unwrap();
        let blocking = || {
            Blocking(Rc::new(|_: &WorkContext| {
                tracing::info!("from a thread");
                Ok(Value::Null)
            }))
        };
        scheduler.register_blocking(blocking).unwrap();
        let caller = async {
            scheduler.start().await.unwrap();
            scheduler.schedule(Chain::combine([Chain::from(echo(1)), task("a").into()])).await
        };
        caller.instrument(tracing::info_span!("caller")).await.unwrap();

        for (text, line) in [
            ("from a task", r#"INFO [work id=1 kind="echo" attempt=1] message=from a task"#),
            ("not yet", r#"WARN [work id=1 kind="echo" attempt=1] message=an attempt went wrong"#),
            ("from a thread", r#"INFO [work id=2 kind="task" attempt=1] message=from a thread"#),
        ] {
            assert_says(Logs::current().line_with(text).await, line);
        }
    });
}
