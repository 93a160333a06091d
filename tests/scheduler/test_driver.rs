//! The test driver, and running one worker alone.

use tokio::time::{Instant, sleep};
use workhive::testing::TestContext;

use crate::support::*;

#[test]
fn nothing_runs_until_the_driver_says_so_and_then_all_that_can() {
    paused(async {
        let ((driver, _), began) = (driven(settings()).await, Instant::now());
        let chain = Chain::begin_with(echo(1)).then(echo(2)).then(echo(3).delay(SECOND));
        driver.scheduler().schedule(chain).await.unwrap();
        workhive::testing::settle().await;
        assert_eq!(states(driver.scheduler()).await, [Pending, Blocked, Blocked]);

        driver.run_until_idle().await;
        assert_eq!(states(driver.scheduler()).await, [Succeeded, Succeeded, Pending]);
        assert_eq!(began.elapsed(), Duration::ZERO);
    });
}

#[test]
fn running_until_idle_waits_for_work_that_sleeps() {
    paused(async {
        let timeline = Timeline::new(async |cx| {
            sleep(MINUTE).await;
            succeeds(cx).await
        })
        .await;
        let before = timeline.now();
        timeline.schedule(Chain::begin_with(task("a")).then(task("b"))).await;
        timeline.run_until_idle().await;
        assert_eq!(states(timeline.scheduler()).await, [Succeeded; 2]);
        assert_eq!(timeline.now(), before + 2 * MINUTE);
    });
}

#[test]
fn a_delay_and_constraints_are_met_for_one_piece_of_work() {
    paused(async {
        let (driver, _) = driven(settings()).await;
        let needs = Constraints::new().charging().network(Network::Any).condition("signed-in");
        let requests = [1, 2, 3].map(|n| echo(n).delay(DAY).constraints(needs.clone()));
        let all = driver.scheduler().schedule_all(requests).await.unwrap();
        for (delay, constraints) in [(0, 0), (1, 2)] {
            driver.set_initial_delay_met(all[delay].id()).await;
            driver.set_all_constraints_met(all[constraints].id()).await;
        }
        driver.run_until_idle().await;
        assert_eq!(states(driver.scheduler()).await, [Succeeded, Pending, Pending]);
        assert_eq!(waits(&all[1]).await.len(), 3, "no constraint holds by itself");
    });
}

#[test]
fn the_delay_of_a_child_can_be_met_before_its_parent_has_run() {
    paused(async {
        let (driver, _) = driven(settings()).await;
        let chain = Chain::begin_with(echo(1)).then(echo(2).delay(DAY));
        let chain = driver.scheduler().schedule(chain).await.unwrap();
        driver.set_initial_delay_met(chain.ids()[1]).await;
        driver.run_until_idle().await;
        assert_eq!(states(driver.scheduler()).await, [Succeeded; 2]);
    });
}

#[test]
fn each_met_period_gives_one_more_run() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let work = timeline.schedule(WorkRequest::every(tick(), DAY)).await;
        for _ in 0..3 {
            assert_eq!(timeline.starts_in(Duration::ZERO).await, [0]);
            timeline.set_period_delay_met(work.id()).await;
        }
    });
}

#[test]
fn a_stop_has_the_consequences_of_its_reason() {
    paused(async {
        for (reason, expected) in [
            (StopReason::Cancelled, (Cancelled, 1)),
            (StopReason::TimedOut, (BackingOff, 1)),
            (StopReason::ConstraintLost(Constraint::Idle), (Running, 1)),
            (StopReason::Shutdown, (Running, 1)),
            (StopReason::LeaseLost, (Running, 1)),
        ] {
            let (driver, mut attempts) = driven(settings()).await;
            let work = driver.scheduler().schedule(task("a").delay(HOUR)).await.unwrap();
            driver.run_until_running(work.id()).await;
            driver.stop(work.id(), reason.clone()).await;
            assert_eq!(attempts.next("a").await.check(), Err(reason));

            if expected.0 == Running {
                assert_eq!(attempts.next("a").await.check(), Ok(()));
            }
            assert_eq!(until_state(&work, expected.0).await.attempt(), expected.1);
        }
    });
}

#[test]
#[should_panic(expected = "is not periodic")]
fn meeting_the_period_of_one_time_work_panics() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.set_period_delay_met(timeline.schedule(task("a")).await.id()).await;
    });
}

#[test]
#[should_panic(expected = "is not running")]
fn stopping_work_that_is_not_running_panics() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        timeline.stop(timeline.schedule(task("a")).await.id(), StopReason::Cancelled).await;
    });
}

#[test]
#[should_panic(expected = "it waits for the constraint charging")]
fn waiting_for_work_that_time_alone_cannot_start_panics() {
    paused(async {
        let timeline = Timeline::new(succeeds).await;
        let work = timeline.schedule(task("a").constraints(Constraints::new().charging())).await;
        timeline.run_until_running(work.id()).await;
    });
}

#[test]
fn a_worker_runs_alone_with_a_staged_context() {
    struct Summer;

    #[async_trait]
    impl BackgroundWorker<Task> for Summer {
        async fn execute(&mut self, _: Task, cx: &WorkContext) -> WorkResult<Value> {
            let mut sum = cx.checkpoint()?.unwrap_or(0);
            for number in cx.input::<Vec<u32>>()? {
                cx.check()?;
                sum += number;
                cx.set_checkpoint(&sum).await?;
                cx.set_progress(&number).await?;
            }
            Ok(json!([sum, cx.attempt()]))
        }
    }

    paused(async {
        let cx =
            TestContext::builder().attempt(3).checkpoint(&100).merger(Merger::array_creating());
        let cx = cx.parent_output(&1).parent_output(&2).build();
        assert_eq!(Summer.execute(tick(), &cx).await.unwrap(), json!([103, 3]));
        assert_eq!((cx.progress(), cx.checkpoint().unwrap()), (Some(2), Some(103)));

        cx.stop(StopReason::Shutdown);
        assert_says(Summer.execute(tick(), &cx).await.unwrap_err(), "shutting down");
        assert_says(
            Summer.execute(tick(), &TestContext::new()).await.unwrap_err(),
            "does not decode",
        );
    });
}

#[test]
fn a_staged_context_has_the_scheduler_and_the_last_attempt_that_it_is_given() {
    paused(async {
        let bare = TestContext::new();
        assert!(!bare.is_last_attempt());
        assert_fails(bare.scheduler(), Kind::Invalid, "TestContextBuilder::scheduler");

        let cx = TestContext::builder().scheduler(&Scheduler::in_memory().await.unwrap());
        let cx = cx.last_attempt().checkpoint("unsized").build();
        assert!(cx.is_last_attempt());
        cx.scheduler().unwrap().schedule(task("next")).await.unwrap();
        assert_eq!(states(&cx.scheduler().unwrap()).await, [Pending]);
    });
}
