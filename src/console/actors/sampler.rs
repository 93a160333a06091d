//! A thread that looks at every worker of a hive from time to time.
//!
//! Workers keep no times, since reading the clock would slow every job. So rates, busy time and the
//! age of a job come from comparing samples. A task could not take them: it would never run at the
//! same moment as a sync job on its own thread.

use std::sync::Arc;
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::watch;

use crate::Hive;
use crate::worker::Sample;

/// The console counts as open for this long after a view of the hive was last asked for.
const OPEN_FOR: Duration = Duration::from_secs(35);

/// The pause after a pass is this many times the length of the pass, and at least the duration.
const PACE_WHILE_OPEN: (u32, Duration) = (50, Duration::from_millis(50));
const PACE_WHILE_CLOSED: (u32, Duration) = (1_000, Duration::from_secs(5));

/// About how many seconds a rate or a busy time is averaged over.
const AVERAGED_OVER: f64 = 5.0;

pub(crate) struct Sampler {
    shared: Arc<Shared>,
    thread: Thread,
}

struct Shared {
    hive: Hive,
    /// Set while the console is open.
    latest: watch::Sender<Option<Arc<Snapshot>>>,
    demand: Mutex<Demand>,
}

#[derive(Clone, Copy)]
enum Demand {
    ViewedAt(Option<Instant>),
    Ended,
}

pub(super) struct Snapshot {
    /// In the order of their slots. While the console is closed, only the busy workers.
    pub(super) workers: Vec<Tracked>,
    is_whole: bool,
    taken_at: Instant,
}

/// A worker's latest sample, and what is known from its earlier samples.
pub(super) struct Tracked {
    pub(super) sample: Sample,
    /// Jobs finished in a second.
    pub(super) rate: f64,
    /// The part of the time in which a job was under way, from 0 to 1.
    pub(super) busy: f64,
    /// For at least how long the running job has run. With concurrent jobs, for how long no job has
    /// ended.
    pub(super) job_age: Option<Duration>,
    /// How many seconds `rate` and `busy` are averaged over so far.
    observed: f64,
}

impl Sampler {
    pub(crate) fn start(hive: Hive) -> Self {
        hive.incidents();
        let demand = Mutex::new(Demand::ViewedAt(None));
        let shared = Arc::new(Shared { hive, latest: watch::Sender::default(), demand });
        let (builder, own) =
            (thread::Builder::new().name("workhive.console".into()), shared.clone());
        let thread = builder.spawn(move || own.run()).expect("the console needs a thread");
        Self { shared, thread: thread.thread().clone() }
    }

    pub(super) fn hive(&self) -> &Hive {
        &self.shared.hive
    }

    /// The latest look at all the workers.
    pub(super) async fn snapshot(&self) -> Arc<Snapshot> {
        *self.shared.demand.lock() = Demand::ViewedAt(Some(Instant::now()));
        let mut latest = self.shared.latest.subscribe();
        loop {
            if let Some(snapshot) = latest.borrow_and_update().clone() {
                return snapshot;
            }
            self.thread.unpark();
            let _ = latest.changed().await;
        }
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        *self.shared.demand.lock() = Demand::Ended;
        self.thread.unpark();
    }
}

impl Shared {
    fn run(&self) {
        let mut last =
            Arc::new(Snapshot { workers: Vec::new(), is_whole: false, taken_at: Instant::now() });
        loop {
            let Demand::ViewedAt(viewed_at) = *self.demand.lock() else { return };
            let is_open = viewed_at.is_some_and(|at| at.elapsed() < OPEN_FOR);
            last = Arc::new(last.next(&self.hive, is_open));
            self.latest.send_replace(is_open.then(|| last.clone()));
            let (times, least) = if is_open { PACE_WHILE_OPEN } else { PACE_WHILE_CLOSED };
            thread::park_timeout((last.taken_at.elapsed() * times).max(least));
        }
    }
}

impl Snapshot {
    fn next(&self, hive: &Hive, is_whole: bool) -> Self {
        let (taken_at, mut workers) = (Instant::now(), Vec::with_capacity(self.workers.len()));
        let (interval, mut earlier) = (taken_at - self.taken_at, self.workers.iter().peekable());
        hive.sample(|sample| {
            if is_whole || sample.is_busy() {
                while earlier.next_if(|it| it.sample.slot < sample.slot).is_some() {}
                let same = earlier.next_if(|it| it.sample.info.id() == sample.info.id());
                workers.push(Tracked::new(sample, same, interval, self.is_whole));
            }
        });
        Self { workers, is_whole, taken_at }
    }
}

impl Tracked {
    /// If the last snapshot `was_whole`, a worker with no `earlier` sample is newer than that.
    fn new(sample: Sample, earlier: Option<&Self>, interval: Duration, was_whole: bool) -> Self {
        let job_age = sample.is_busy().then(|| {
            let same_job = earlier.filter(|earlier| sample.is_still_at(&earlier.sample));
            same_job.and_then(|it| it.job_age).map_or(Duration::ZERO, |age| age + interval)
        });
        let is_busy = f64::from(u8::from(sample.is_busy()));
        if !was_whole {
            return Self { sample, rate: 0.0, busy: is_busy, job_age, observed: 0.0 };
        }
        let seconds = interval.as_secs_f64().max(1e-6);
        let (done, rate, busy, observed) = earlier.map_or((0, 0.0, 0.0, 0.0), |it| {
            (it.sample.info.jobs_done(), it.rate, it.busy, it.observed)
        });
        let observed = (observed + seconds).min(AVERAGED_OVER);
        let average = |old: f64, new: f64| old + (new - old) * (seconds / observed).min(1.0);
        let rate = average(rate, sample.info.jobs_done().saturating_sub(done) as f64 / seconds);
        Self { sample, rate, busy: average(busy, is_busy), job_age, observed }
    }

    pub(super) fn json(&self) -> Value {
        let Sample { info, job, concurrent, .. } = &self.sample;
        json!({
            "id": info.id().to_string(),
            "name": info.name(),
            "state": format!("{:?}", info.state()).to_lowercase(),
            "queued": info.queued(),
            "capacity": info.capacity(),
            "rate": self.rate,
            "busy": self.busy,
            "panics": info.panics(),
            "restarts": info.restarts(),
            "job": job,
            "concurrent": concurrent,
            "job_seconds": self.job_age.map(|age| age.as_secs_f64()),
        })
    }
}
