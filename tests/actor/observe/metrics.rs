//! What the `metrics` feature reports.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use metrics::{
    Counter, CounterFn, Gauge, GaugeFn, Histogram, HistogramFn, Key, KeyName, Metadata, Recorder,
    SharedString, Unit, set_default_local_recorder,
};
use workhive::{OnPanic, Terminate, Worker};

use crate::common::{SECOND, occupy, settle};
use crate::support::{crash, ping};

/// Sums each series, by its name and the values of its labels.
#[derive(Default)]
struct Sums(Mutex<HashMap<String, Arc<Sum>>>);

#[derive(Default)]
struct Sum(Mutex<f64>);

impl Sums {
    fn series(&self, key: &Key) -> Arc<Sum> {
        let labels = key.labels().map(|label| format!(" {}={}", label.key(), label.value()));
        let name = key.name().to_owned() + &labels.collect::<String>();
        self.0.lock().unwrap().entry(name).or_default().clone()
    }

    fn of(&self, series: &str) -> f64 {
        *self.0.lock().unwrap()[series].0.lock().unwrap()
    }
}

impl Recorder for Sums {
    fn describe_counter(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn describe_gauge(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn describe_histogram(&self, _: KeyName, _: Option<Unit>, _: SharedString) {}

    fn register_counter(&self, key: &Key, _: &Metadata<'_>) -> Counter {
        Counter::from_arc(self.series(key))
    }

    fn register_gauge(&self, key: &Key, _: &Metadata<'_>) -> Gauge {
        Gauge::from_arc(self.series(key))
    }

    fn register_histogram(&self, key: &Key, _: &Metadata<'_>) -> Histogram {
        Histogram::from_arc(self.series(key))
    }
}

impl HistogramFn for Sum {
    fn record(&self, value: f64) {
        *self.0.lock().unwrap() += value;
    }
}

impl CounterFn for Sum {
    fn increment(&self, value: u64) {
        self.record(value as f64);
    }

    fn absolute(&self, _: u64) {
        unreachable!("workers share a series, so none may overwrite it");
    }
}

impl GaugeFn for Sum {
    fn increment(&self, value: f64) {
        self.record(value);
    }

    fn decrement(&self, value: f64) {
        self.record(-value);
    }

    fn set(&self, _: f64) {
        unreachable!("workers share a series, so none may overwrite it");
    }
}

#[tokio::test(start_paused = true)]
async fn jobs_their_time_panics_restarts_and_dead_letters_are_counted() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let worker = Worker::builder().name("w").on_panic(OnPanic::Restart).spawn_with(|| 0);
    worker.execute_async((), async |_, ()| tokio::time::sleep(2 * SECOND).await);
    crash(&worker);
    ping(&worker).await.unwrap();

    assert_eq!(sums.of("workhive_jobs_total worker=w"), 3.0);
    assert_eq!(sums.of("workhive_job_duration_seconds worker=w"), 2.0);
    assert_eq!(sums.of("workhive_panics_total worker=w"), 1.0);
    assert_eq!(sums.of("workhive_restarts_total worker=w"), 1.0);
    assert_eq!(sums.of("workhive_dead_letters_total worker=w kind=Panicked"), 1.0);
}

#[tokio::test(start_paused = true)]
async fn workers_of_one_name_share_gauges_that_return_to_zero() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let gauges =
        || ["workhive_workers worker=w", "workhive_queued_jobs worker=w"].map(|s| sums.of(s));
    let [first, second] = [(); 2].map(|()| Worker::builder().name("w").spawn(()));
    let busy = (occupy(&first).await, occupy(&second).await);
    first.execute((), |(), ()| ()).cancel();
    first.execute_and_resume((), |(), ()| (), &first, |(), ()| ());
    second.execute((), |(), ()| ());
    assert_eq!(gauges(), [2.0, 3.0]);

    first.terminate(Terminate::Drain);
    second.terminate(Terminate::Now);
    drop(busy);
    settle().await;
    assert_eq!(gauges(), [0.0, 0.0]);
}

#[tokio::test(start_paused = true)]
async fn errors_that_nobody_receives_are_counted() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let worker = Worker::builder().name("w").spawn(());
    for result in [Err("disk full"), Ok(())] {
        worker.call(result, |(), result| result).tell().await.unwrap();
        assert_eq!(worker.call(result, |(), result| result).await.unwrap(), result);
    }
    assert_eq!(sums.of("workhive_unread_errors_total worker=w"), 1.0);
}
