//! Random programs of workers that call each other, run with deadlock detection and without it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::{BoxFuture, join_all, select_all};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt, poll};
use tokio::time::{Instant, sleep, timeout};
use workhive::{ErrorKind, Worker};

const PROGRAMS: u64 = 3000;

/// Each step follows a random pause, so that no two race and both runs take the same course.
#[derive(Debug)]
struct Job(Vec<(Duration, How, Vec<Call>)>);

#[derive(Clone, Copy, Debug)]
enum How {
    Join,
    JoinUnordered,
    Select,
    SelectUnordered,
    PollAndKeep,
    PollAndDrop,
}

#[derive(Debug)]
struct Call {
    id: u32,
    to: usize,
    timeout: Option<Duration>,
    job: Arc<Job>,
}

struct Generator {
    random: fastrand::Rng,
    workers: usize,
    calls: u32,
}

impl Generator {
    fn time(&mut self) -> Duration {
        Duration::from_millis(self.random.u64(1..10_000_000))
    }

    fn job(&mut self, depth: u8) -> Arc<Job> {
        use How::*;
        let steps = (0..self.random.u8(1..=2)).map(|_| {
            let hows = [Join, JoinUnordered, Select, SelectUnordered, PollAndKeep, PollAndDrop];
            let (how, calls) = (hows[self.random.usize(..hows.len())], self.random.u8(..=depth));
            (self.time(), how, (0..calls).map(|_| self.call(depth - 1)).collect())
        });
        Arc::new(Job(steps.collect()))
    }

    fn call(&mut self, depth: u8) -> Call {
        self.calls += 1;
        let (id, to) = (self.calls, self.random.usize(..self.workers));
        let timeout = (self.random.u8(..5) == 0).then(|| 3 * self.time());
        Call { id, to, timeout, job: self.job(depth) }
    }
}

/// When the caller stopped waiting for a call, which one, and its error if it got one.
type End = (Duration, u32, Option<ErrorKind>);

#[derive(Clone)]
struct Run {
    workers: Vec<Worker>,
    detects: bool,
    start: Instant,
    ends: Arc<Mutex<Vec<End>>>,
}

impl Run {
    fn note(&self, id: u32, error: Option<ErrorKind>) {
        self.ends.lock().unwrap().push((self.start.elapsed(), id, error));
    }

    fn call(&self, Call { id, to, timeout, job }: &Call) -> BoxFuture<'static, ()> {
        let input = (self.clone(), job.clone());
        let call = self.workers[*to].call_async(input, async |_, (run, job)| run.job(job).await);
        let call = if self.detects { call } else { call.no_deadlock_check() };
        let reply = if let Some(timeout) = timeout { call.timeout(*timeout) } else { call }.start();
        let (run, id) = (self.clone(), *id);
        reply.map(move |result| run.note(id, result.err().map(|error| error.kind()))).boxed()
    }

    fn job(self, job: Arc<Job>) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let mut kept = Vec::new();
            for (pause, how, calls) in &job.0 {
                sleep(*pause).await;
                let replies: Vec<_> = calls.iter().map(|call| self.call(call)).collect();
                match how {
                    _ if replies.is_empty() => {}
                    How::Join => _ = join_all(replies).await,
                    How::JoinUnordered => _ = FuturesUnordered::from_iter(replies).count().await,
                    How::Select => kept.extend(select_all(replies).await.2),
                    How::SelectUnordered => _ = FuturesUnordered::from_iter(replies).next().await,
                    How::PollAndKeep | How::PollAndDrop => {
                        for mut reply in replies {
                            assert!(poll!(&mut reply).is_pending());
                            kept.extend(matches!(how, How::PollAndKeep).then_some(reply));
                        }
                    }
                }
                calls.iter().for_each(|call| self.note(call.id, None));
            }
        })
    }
}

/// How each wait ended, and whether any job never did.
fn run(workers: usize, roots: &[Call], detects: bool) -> (Vec<End>, bool) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_time().start_paused(true).build().unwrap().block_on(async {
        let workers: Vec<_> = (0..workers).map(|_| Worker::spawn(())).collect();
        let run = Run { workers, detects, start: Instant::now(), ends: Arc::default() };
        let all = join_all(roots.iter().map(|root| run.call(root)));
        let year = Duration::from_secs(365 * 24 * 3600);
        let _ = tokio::join!(timeout(year, all), sleep(year));
        let hangs = run.workers.iter().any(|it| it.info().state() != workhive::WorkerState::Idle);
        let mut ends = run.ends.lock().unwrap().clone();
        ends.sort_by_key(|(at, id, error)| (*at, *id, error.is_none()));
        (ends, hangs)
    })
}

#[test]
fn deadlock_appears_exactly_where_a_program_would_hang_or_wait_for_a_time_out() {
    let mut with_deadlocks = 0;
    for seed in 0..PROGRAMS {
        let mut random = fastrand::Rng::with_seed(seed);
        let (workers, roots) = (random.usize(2..10), random.u8(1..4));
        let mut generator = Generator { random, workers, calls: 0 };
        let roots: Vec<_> =
            (0..roots).map(|_| generator.call(2 + u8::from(seed % 4 == 0))).collect();
        let ((ends, hangs), (undetected, _)) =
            (run(workers, &roots, true), run(workers, &roots, false));
        assert!(!hangs, "seed {seed}: a deadlock was missed");

        let deadlock = ends.iter().find(|(_, _, error)| *error == Some(ErrorKind::Deadlock));
        let Some(&(found_at, call, _)) = deadlock else {
            assert_eq!(ends, undetected, "seed {seed}: detection changed the program's course");
            continue;
        };
        with_deadlocks += 1;
        if let Some((ended_at, ..)) = undetected.iter().find(|(_, id, _)| *id == call) {
            let mut meanwhile =
                undetected.iter().filter(|(at, ..)| (found_at..=*ended_at).contains(at));
            let timed_out = meanwhile.any(|(_, _, error)| *error == Some(ErrorKind::Timeout));
            assert!(timed_out, "seed {seed}: call {call} would have ended by itself");
        }
    }
    assert!((PROGRAMS / 5..PROGRAMS * 4 / 5).contains(&with_deadlocks), "{with_deadlocks}");
}
