//! Stop hooks in a hive's shutdown: their time, their failures, and actors that come late.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use workhive::{
    Actor, BoxError, ChildSpec, Exit, Hive, OnTask, Registry, ShutdownOptions, Supervisor,
    Terminate, Worker, WorkerInfo,
};

use crate::common::{Bomb, MILLISECOND, SECOND, assert_says, occupy, settle, unstuck};
use crate::support::{Act, Journal, crash, ping};

const HOOK: Duration = Duration::from_millis(300);
const DEADLINE: Duration = Duration::from_secs(30);

/// Takes [`HOOK`] to start and as long to stop, and counts the hooks that finish.
#[derive(Clone, Default)]
struct Saver(Arc<[AtomicUsize; 2]>);

impl Saver {
    fn loads_and_saves(&self) -> [usize; 2] {
        self.0.each_ref().map(|count| count.load(Ordering::SeqCst))
    }

    async fn hook(&self, index: usize) -> Result<(), BoxError> {
        sleep(HOOK).await;
        self.0[index].fetch_add(1, Ordering::SeqCst);
        Ok(())
    }
}

impl Actor for Saver {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        self.hook(0).await
    }

    async fn on_stop(&mut self, _: &Exit) -> Result<(), BoxError> {
        self.hook(1).await
    }
}

#[tokio::test(start_paused = true)]
async fn the_report_names_each_failure_once_and_none_from_before() {
    let journal = Journal::default();
    let named = |name| Worker::builder().name(name);
    let spawn = |name| named(name).spawn_actor(journal.subject(name));
    for name in ["earlier", "fails", "crashes"] {
        journal.script(&format!("{name} stop"), Act::Fail);
    }
    spawn("earlier").terminate(Terminate::Drain).await;
    let (_bomb, _fails, crashes) = (named("bomb").spawn(Bomb), spawn("fails"), spawn("crashes"));
    crash(&crashes);

    let report = Hive::current().shutdown(DEADLINE).await;
    let names = Vec::from_iter(report.failures().iter().filter_map(|error| error.worker_name()));
    assert_eq!(names, ["crashes", "crashes", "fails", "bomb"]);
    assert_says(&report.failures()[2], "the stop hook failed: scripted failure");
    assert!(!report.is_clean() && report.cut_off().is_empty());
    assert!(Hive::current().shutdown(DEADLINE).await.is_clean());
}

#[tokio::test(start_paused = true)]
async fn new_keys_from_outside_start_no_actor_and_do_not_delay_the_end() {
    let (registry, saver) = (Registry::<Worker<Saver>, u32>::new(), Saver::default());
    let template = saver.clone();
    tokio::spawn(async move {
        for key in 0.. {
            let actor = registry.get_or_spawn(&key, || template.clone().spawn()).await;
            if Hive::current().is_shutting_down() {
                assert!(actor.is_closed());
            }
            sleep(50 * MILLISECOND).await;
        }
    });
    sleep(975 * MILLISECOND).await;
    let began = Instant::now();
    assert!(Hive::current().shutdown(DEADLINE).await.is_clean());
    assert!(began.elapsed() <= 2 * HOOK);
    assert_eq!(saver.loads_and_saves(), [20, 20]);
}

#[tokio::test(start_paused = true)]
async fn in_a_shutdown_only_a_job_spawns_an_actor_that_starts() {
    let (journal, worker) = (Journal::default(), Worker::spawn(()));
    let busy = occupy(&worker).await;
    let by_job = worker.execute_async(journal.clone(), async |(), journal| {
        ping(&journal.subject("wanted").spawn()).await
    });
    let shutdown = Hive::current().shutdown(DEADLINE);
    let late = journal.subject("late").spawn();
    assert_says(late.started().await.unwrap_err(), "its hive is shutting down");
    assert_says(ping(&late).await.unwrap_err(), "its hive is shutting down");
    busy.open();
    by_job.await.unwrap().unwrap();
    assert!(shutdown.await.is_clean());
    assert_eq!(journal.take(), "wanted start, wanted stop Drained");
}

#[tokio::test(start_paused = true)]
async fn a_thousand_children_that_stop_together_all_save() {
    let (supervisor, saver) = (Supervisor::builder().stop_together().spawn(), Saver::default());
    let _children = Vec::from_iter((0..1000).map(|_| {
        let saver = saver.clone();
        supervisor.supervise(move || saver.clone())
    }));
    sleep(SECOND).await;
    let began = Instant::now();
    assert!(Hive::current().shutdown(DEADLINE).await.is_clean());
    assert_eq!((began.elapsed(), saver.loads_and_saves()), (HOOK, [1000, 1000]));
}

#[tokio::test(start_paused = true)]
async fn children_that_stop_together_each_keep_their_stop_timeout() {
    let (journal, supervisor) = (Journal::default(), Supervisor::builder().stop_together().spawn());
    let mut children = Vec::new();
    for (name, seconds) in [("a", 5), ("b", 1), ("c", 5)] {
        journal.script(&format!("{name} stop"), Act::Hang);
        let spec = ChildSpec::permanent().stop_timeout(seconds * SECOND);
        children.push(journal.child_as::<OnTask>(&supervisor, name, spec).await);
    }
    let (began, stopped) = (Instant::now(), supervisor.terminate(Terminate::Drain));
    unstuck(children[1].stopped()).await;
    assert_eq!(began.elapsed(), SECOND);
    unstuck(stopped).await;
    assert_eq!(began.elapsed(), 5 * SECOND);
}

fn tell_myself(me: Worker) {
    let job = me.call_async(me.clone(), async |(), me| {
        settle().await;
        tell_myself(me);
    });
    let _ = job.try_tell();
}

#[tokio::test(start_paused = true)]
async fn a_reserve_keeps_time_for_stop_hooks_whatever_the_jobs_do() {
    let (journal, saver) = (Journal::default(), Saver::default());
    let _bystander = saver.clone().spawn();
    tell_myself(Worker::builder().name("endless").spawn(()));
    let stuck = Worker::builder().name("stuck").spawn_actor(journal.subject("stuck"));
    let _busy = occupy(&stuck).await;

    let began = Instant::now();
    let options = ShutdownOptions::new(DEADLINE).reserve_for_stop_hooks(SECOND);
    let report = Hive::current().shutdown_with(options).await;
    assert_eq!(Vec::from_iter(report.cut_off().iter().map(WorkerInfo::name)), ["endless", "stuck"]);
    assert_eq!((began.elapsed(), saver.loads_and_saves()), (DEADLINE - SECOND + HOOK, [1, 1]));
    assert_eq!(journal.take(), "stuck start, stuck stop Terminated");
}
