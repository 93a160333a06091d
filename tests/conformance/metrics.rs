//! What the `metrics` feature reports of work. Without that feature, these tests are empty.

use super::support::*;

#[cfg(feature = "metrics")]
mod recorder {
    use std::collections::HashMap;
    use std::sync::{Arc, Mutex};

    use metrics::{
        Counter, CounterFn, Gauge, GaugeFn, Histogram, HistogramFn, Key, KeyName, Metadata,
        Recorder, SharedString, Unit,
    };
    use tokio::sync::watch;

    /// Keeps every value of each series, by its name and the values of its labels.
    #[derive(Default)]
    pub(super) struct Series(Mutex<HashMap<String, Arc<Values>>>);

    #[derive(Default)]
    struct Values(watch::Sender<Vec<f64>>);

    impl Series {
        fn register(&self, key: &Key) -> Arc<Values> {
            let labels = key.labels().map(|label| format!(" {}", label.value()));
            let name = key.name().to_owned() + &labels.collect::<String>();
            self.0.lock().unwrap().entry(name).or_default().clone()
        }

        /// Waits until the series has `count` values, and gives all that it has.
        pub(super) async fn values(&self, series: &str, count: usize) -> Vec<f64> {
            let mut values = self.0.lock().unwrap()[series].0.subscribe();
            values.wait_for(|values| values.len() >= count).await.unwrap().clone()
        }
    }

    impl Recorder for Series {
        fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

        fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

        fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

        fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
            Counter::from_arc(self.register(key))
        }

        fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
            Gauge::from_arc(self.register(key))
        }

        fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
            Histogram::from_arc(self.register(key))
        }
    }

    impl HistogramFn for Values {
        fn record(&self, value: f64) {
            self.0.send_modify(|values| values.push(value));
        }
    }

    impl CounterFn for Values {
        fn increment(&self, value: u64) {
            self.record(value as f64);
        }

        fn absolute(&self, _: u64) {}
    }

    impl GaugeFn for Values {
        fn increment(&self, _: f64) {}

        fn decrement(&self, _: f64) {}

        fn set(&self, value: f64) {
            self.record(value);
        }
    }
}

#[cfg(not(feature = "metrics"))]
pub(crate) async fn attempts_failures_and_queues_are_reported_by_kind(_: &impl Fixture) {}

#[cfg(feature = "metrics")]
pub(crate) async fn attempts_failures_and_queues_are_reported_by_kind(store: &impl Fixture) {
    let series = recorder::Series::default();
    let _recording = metrics::set_default_local_recorder(&series);
    let scheduler = store.open().await;
    let held = || echo(0).constraints(Constraints::new().condition("held"));
    scheduler.schedule_all([held(), held()]).await.unwrap();
    scheduler.schedule(Chain::begin_with(held()).then(echo(0))).await.unwrap();
    let lost = scheduler.schedule(task("lost").backoff(eagerly(1))).await.unwrap();
    let work = scheduler.schedule(task("a").backoff(eagerly(2))).await.unwrap();
    store.sql("UPDATE workhive_work SET run_at = run_at - 3600000000").await;
    let id = lost.id();
    store
        .sql(&format!("UPDATE workhive_work SET state = 3, node = 1, attempt = 1 WHERE id = {id}"))
        .await;
    let scheduler = store.open_with(settings().lease(3 * SECOND)).await;
    let mut attempts = Attempts::start(&scheduler).await;

    let first = attempts.next("a").await;
    tokio::time::sleep(20 * MILLISECOND).await;
    first.retry("again");
    attempts.next("a").await.succeed(());
    work.output().await.unwrap();

    let about_an_hour = |seconds: f64| (3599.0..3700.0).contains(&seconds);
    assert_eq!(series.values("workhive_attempts_total task failed", 1).await, [1.0]);
    assert_eq!(series.values("workhive_attempts_total task succeeded", 1).await, [1.0]);
    assert_eq!(series.values("workhive_attempts_total echo succeeded", 0).await, [0.0; 0]);
    assert!(series.values("workhive_attempt_duration_seconds task", 2).await[0] >= 0.02);
    let delays = series.values("workhive_attempt_start_delay_seconds task", 2).await;
    assert!(about_an_hour(delays[0]) && delays[1] < 100.0, "{delays:?}");
    assert_eq!(series.values("workhive_rescued_attempts_total task", 1).await, [1.0]);
    assert_eq!(series.values("workhive_failed_work_total task", 1).await, [1.0]);
    for (state, count) in [("pending", 3.0), ("backoff", 0.0), ("blocked", 1.0)] {
        assert_eq!(
            series.values(&format!("workhive_waiting_work echo {state}"), 1).await[0],
            count
        );
    }
    assert!(about_an_hour(series.values("workhive_oldest_due_work_seconds echo", 1).await[0]));
}
