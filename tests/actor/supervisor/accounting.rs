//! Whatever happens to a tree of actors, each accepted job runs exactly once or is reported.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use proptest::prelude::{Just, Strategy as Generator, any, prop_oneof};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use proptest::{collection, sample};
use tokio::runtime;
use tokio::time::sleep;
use workhive::{
    Access, Actor, Call, ChildSpec, ErrorKind, Hive, OnPanic, OnTask, Reply, Route, Strategy,
    Supervisor, Terminate, Worker,
};

use crate::common::{HOUR, MILLISECOND, dead_letters, unstuck};

const ACTORS: usize = 6;

/// The limit of the concurrent job.
const LIMIT: usize = 2;

#[derive(Clone, Debug)]
struct Plan {
    /// The strategy and restart limit of the root, and of the supervisor under it.
    supervisors: [(Strategy, usize); 2],
    backoff: u32,
    steps: Vec<Step>,
}

#[derive(Clone, Debug)]
enum Step {
    Send { to: usize, behaviour: Behaviour, told: bool, urgent: bool },
    Terminate(usize, Terminate),
    TerminateSupervisor(usize, Terminate),
    DropHandle(usize),
    ShutDown,
    Yield,
    Sleep(u32),
}

#[derive(Clone, Copy, Debug)]
enum Behaviour {
    Return,
    Panic,
    Quit,
    Fail,
    /// Sleeps for this many milliseconds, which may be longer than the actor's stop time-out.
    Sleep(u32),
    /// The same in a concurrent job, which then may panic.
    Concurrent {
        millis: u32,
        panics: bool,
    },
}

fn plans() -> impl Generator<Value = Plan> {
    let behaviour = prop_oneof![
        6 => Just(Behaviour::Return),
        3 => Just(Behaviour::Panic),
        1 => Just(Behaviour::Quit),
        1 => Just(Behaviour::Fail),
        3 => (0..6_u32).prop_map(Behaviour::Sleep),
        6 => (0..6_u32, proptest::bool::weighted(0.2))
            .prop_map(|(millis, panics)| Behaviour::Concurrent { millis, panics }),
    ];
    let how = || sample::select(&[Terminate::Drain, Terminate::Now]);
    let step = prop_oneof![
        120 => (0..ACTORS, behaviour, any::<bool>(), proptest::bool::weighted(0.1))
            .prop_map(|(to, behaviour, told, urgent)| Step::Send { to, behaviour, told, urgent }),
        4 => (0..ACTORS, how()).prop_map(|(actor, how)| Step::Terminate(actor, how)),
        1 => (0..2_usize, how()).prop_map(|(which, how)| Step::TerminateSupervisor(which, how)),
        2 => (0..ACTORS).prop_map(Step::DropHandle),
        1 => Just(Step::ShutDown),
        15 => Just(Step::Yield),
        15 => (1..4_u32).prop_map(Step::Sleep),
    ];
    let strategies = &[Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne];
    let supervisor = || (sample::select(strategies), 0..8_usize);
    ([supervisor(), supervisor()], 0..3_u32, collection::vec(step, 0..80))
        .prop_map(|(supervisors, backoff, steps)| Plan { supervisors, backoff, steps })
}

/// The jobs that began, in order, each with whether it got to its end.
type JobLog = Arc<Mutex<Vec<(usize, bool)>>>;

/// The second field has the concurrent jobs that are under way on this state.
struct LoggingActor(JobLog, Vec<usize>);

impl Actor for LoggingActor {
    type Handle = Worker<Self>;
    type Host = OnTask;
}

impl LoggingActor {
    fn act(&mut self, (job, behaviour): (usize, Behaviour)) -> usize {
        let ends_now = matches!(behaviour, Behaviour::Return | Behaviour::Quit | Behaviour::Fail);
        self.0.lock().unwrap().push((job, ends_now));
        match behaviour {
            // `resume_unwind` skips the panic hook, which would print every panic.
            Behaviour::Panic => std::panic::resume_unwind(Box::new("boom")),
            Behaviour::Quit => self.quit(),
            Behaviour::Fail => self.quit_with("broken"),
            Behaviour::Return | Behaviour::Sleep(_) | Behaviour::Concurrent { .. } => {}
        }
        job
    }

    async fn sleep(&mut self, (job, millis): (usize, u32)) -> usize {
        self.act((job, Behaviour::Sleep(millis)));
        sleep(millis * MILLISECOND).await;
        self.finish(job)
    }

    /// A job that panics counts as finished, since it was not aborted.
    async fn sleep_beside_others(this: Access<Self>, input: (usize, u32, bool)) -> usize {
        let (job, millis, panics) = input;
        this.with(|actor| {
            actor.act((job, Behaviour::Concurrent { millis, panics }));
            actor.1.push(job);
            assert!(actor.1.len() <= LIMIT, "too many are under way");
        });
        sleep(millis * MILLISECOND).await;
        this.with(|actor| {
            let index = actor.1.iter().position(|it| *it == job).expect("it sees a later state");
            actor.1.remove(index);
            actor.finish(job)
        });
        if panics {
            std::panic::resume_unwind(Box::new("boom"));
        }
        job
    }

    fn finish(&mut self, job: usize) -> usize {
        self.0.lock().unwrap().iter_mut().find(|(begun, _)| *begun == job).unwrap().1 = true;
        job
    }
}

struct Sent {
    job: usize,
    to: usize,
    behaviour: Behaviour,
    urgent: bool,
    /// `None` for a tell.
    reply: Option<Reply<usize>>,
}

/// Gives `None` if a tell is refused.
fn send<R>(call: Call<'_, R>, told: bool, urgent: bool) -> Option<Option<Reply<usize>>>
where
    R: Route<Output = usize>,
{
    let call = if urgent { call.urgent() } else { call };
    if told { call.try_tell().ok().map(|()| None) } else { Some(Some(call.start())) }
}

fn spawn_tree(plan: &Plan, job_log: &JobLog) -> ([Supervisor; 2], [Worker<LoggingActor>; ACTORS]) {
    let [root, inner] = plan.supervisors.map(|(strategy, limit)| {
        let backoff = plan.backoff * MILLISECOND;
        Supervisor::builder().strategy(strategy).max_restarts(limit, HOUR).backoff(backoff, backoff)
    });
    let factory = || {
        let job_log = job_log.clone();
        move || LoggingActor(job_log.clone(), Vec::new())
    };
    let small = || Worker::builder().capacity(4);
    let child = |of: &Supervisor, spec: ChildSpec| {
        of.supervise_as(spec.stop_timeout(3 * MILLISECOND).settings(small()), factory())
    };
    let root = root.spawn();
    let first = child(&root, ChildSpec::permanent());
    let inner = inner.spawn_under(&root);
    let actors = [
        first,
        child(&inner, ChildSpec::permanent()),
        child(&inner, ChildSpec::transient()),
        child(&inner, ChildSpec::temporary()),
        child(&root, ChildSpec::transient()),
        small().on_panic(OnPanic::Restart).spawn_actor_with(factory()),
    ];
    ([root, inner], actors)
}

/// Takes the plan's steps, then lets go of every worker and waits for its end.
async fn play(plan: &Plan, job_log: &JobLog) -> Vec<Sent> {
    let (supervisors, actors) = spawn_tree(plan, job_log);
    let ends = Vec::from_iter(Hive::current().workers().iter().map(|worker| worker.stopped()));
    let (mut actors, mut sent, mut shutdowns) = (actors.map(Some), Vec::new(), Vec::new());
    for (job, step) in plan.steps.iter().enumerate() {
        match *step {
            Step::Send { to, behaviour, told, urgent } => {
                let Some(actor) = &actors[to] else { continue };
                let accepted = match behaviour {
                    Behaviour::Sleep(time) => {
                        send(actor.call_async((job, time), LoggingActor::sleep), told, urgent)
                    }
                    Behaviour::Concurrent { millis, panics } => {
                        let (input, job) =
                            ((job, millis, panics), LoggingActor::sleep_beside_others);
                        send(actor.call_concurrent(LIMIT, input, job), told, urgent)
                    }
                    _ => send(actor.call((job, behaviour), LoggingActor::act), told, urgent),
                };
                sent.extend(accepted.map(|reply| Sent { job, to, behaviour, urgent, reply }));
            }
            Step::Terminate(actor, how) => drop(actors[actor].as_ref().map(|it| it.terminate(how))),
            Step::TerminateSupervisor(which, how) => drop(supervisors[which].terminate(how)),
            Step::DropHandle(actor) => actors[actor] = None,
            Step::ShutDown => shutdowns.push(Hive::current().shutdown(4 * MILLISECOND)),
            Step::Yield => tokio::task::yield_now().await,
            Step::Sleep(millis) => sleep(millis * MILLISECOND).await,
        }
    }
    drop((supervisors, actors));
    unstuck(futures::future::join_all(ends)).await;
    unstuck(futures::future::join_all(shutdowns)).await;
    sent
}

async fn check(plan: Plan) {
    let (job_log, mut events) = (JobLog::default(), Hive::current().events());
    let sent = play(&plan, &job_log).await;
    let begun = job_log.lock().unwrap().clone();
    let finished = HashMap::<_, _>::from_iter(begun.iter().copied());
    assert_eq!(finished.len(), begun.len(), "a job ran twice");
    assert!(begun.iter().all(|(job, _)| sent.iter().any(|it| it.job == *job)), "a refused job ran");

    let mut latest = HashMap::new();
    for sent in begun.iter().filter_map(|(job, _)| sent.iter().find(|it| it.job == *job)) {
        // Other jobs may pass a concurrent job that waits for its limit, but it passes none.
        let is_concurrent = matches!(sent.behaviour, Behaviour::Concurrent { .. });
        let before = latest.insert((sent.to, sent.urgent, is_concurrent), sent.job);
        let concurrent_before =
            latest.get(&(sent.to, sent.urgent, true)).filter(|_| !is_concurrent);
        assert!(before.max(concurrent_before.copied()) < Some(sent.job), "out of order");
    }

    let mut owed = Vec::new();
    for Sent { job, behaviour, reply, .. } in sent {
        let due = match (finished.get(&job), behaviour) {
            (Some(true), Behaviour::Concurrent { panics: true, .. }) => Err(ErrorKind::Panicked),
            (Some(true), _) => Ok(job),
            (Some(false), Behaviour::Panic) => Err(ErrorKind::Panicked),
            (Some(false), _) => Err(ErrorKind::Aborted),
            (None, _) => Err(ErrorKind::Terminated),
        };
        match reply {
            None => owed.extend(due.err()),
            Some(reply) => match unstuck(reply).await.map_err(|error| error.kind()) {
                Err(ErrorKind::Full) => assert_eq!(due, Err(ErrorKind::Terminated)),
                result => assert_eq!(result, due, "job {job}"),
            },
        }
    }
    let mut letters = dead_letters(&mut events);
    letters.sort_by_key(|kind| *kind as u8);
    owed.sort_by_key(|kind| *kind as u8);
    assert_eq!(letters, owed, "the dead letters are not those of the tells that failed");
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` widen the search.
fn for_many_plans(cases: u32, runtime: fn() -> runtime::Builder) {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let outcome = TestRunner::new(config).run(&plans(), |plan| {
        runtime().enable_time().build().unwrap().block_on(check(plan));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn every_accepted_job_runs_once_or_is_reported() {
    for_many_plans(400, || {
        let mut builder = runtime::Builder::new_current_thread();
        builder.start_paused(true);
        builder
    });
}

#[test]
fn every_accepted_job_runs_once_or_is_reported_on_many_threads() {
    for_many_plans(24, || {
        let mut builder = runtime::Builder::new_multi_thread();
        builder.worker_threads(3);
        builder
    });
}
