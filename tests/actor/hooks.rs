//! Spawning an actor, and its start, stop and panic hooks.

use std::cell::Cell;
use std::error::Error as _;
use std::future::ready;
use std::rc::Rc;
use std::thread;

use workhive::{
    Actor, BoxError, ErrorKind, Exit, OnPanic, OnTask, OnThread, Terminate, Worker, WorkerBuilder,
};

use crate::common::{Drops, Token, assert_says, kind, runtime, settle, unstuck};
use crate::support::{Act, Journal, Subject, ThreadSubject, crash, end_of, how, ping};

fn with_policy(journal: &Journal, policy: OnPanic) -> Worker<Subject> {
    Worker::builder().on_panic(policy).spawn_actor_with(journal.factory("a"))
}

#[tokio::test(start_paused = true)]
async fn jobs_run_between_the_start_hook_and_the_stop_hook() {
    let journal = Journal::default();
    let starting = journal.gate("a start");
    let actor = journal.subject("a").spawn();
    actor.execute("job", Subject::note);
    settle().await;
    assert_eq!(journal.take(), "a start");

    starting.open();
    let stopped = actor.stopped();
    drop(actor);
    assert_eq!(how(&stopped.await), "Drained");
    assert_eq!(journal.take(), "a job, a stop Drained");
}

#[tokio::test(start_paused = true)]
async fn a_failed_start_ends_the_actor_with_the_cause_and_no_stop_hook() {
    let journal = Journal::default();
    journal.script("a start", Act::Fail);
    let actor = journal.subject("a").spawn();

    let refusal = ping(&actor).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Terminated);
    assert_says(refusal, "the start hook failed: scripted failure");
    let Exit::Failed(error) = actor.stopped().await else { panic!("it did not fail") };
    assert_eq!(error.source().unwrap().to_string(), "scripted failure");
    assert_eq!(journal.take(), "a start");
}

#[tokio::test(start_paused = true)]
async fn a_start_hook_that_panics_is_not_tried_again_without_a_supervisor() {
    let journal = Journal::default();
    journal.script("a start", Act::Panic);
    let actor = with_policy(&journal, OnPanic::Restart);
    assert_says(actor.stopped().await, "the start hook panicked: scripted panic");
    assert_eq!(journal.take(), "a start");
}

#[tokio::test(start_paused = true)]
async fn a_factory_that_panics_ends_the_actor() {
    let actor = Subject::<OnTask>::spawn_with(|| panic!("no parts"));
    assert_eq!(kind(ping(&actor).await), ErrorKind::Terminated);
    assert_says(actor.stopped().await, "its factory panicked: no parts");
}

#[tokio::test(start_paused = true)]
async fn an_actor_whose_mailbox_fills_before_it_has_started_starts_and_drains() {
    let journal = Journal::default();
    let starting = journal.gate("a start");
    let actor = Worker::builder().capacity(2).spawn_actor(journal.subject("a"));
    let starting = starting.reached().await;
    actor.execute("first", Subject::note);
    actor.execute("second", Subject::note);
    assert_eq!(kind(actor.execute("third", Subject::note).await), ErrorKind::Full);

    let stopped = actor.terminate(Terminate::Drain);
    starting.open();
    unstuck(stopped).await;
    assert_eq!(journal.take(), "a start, a first, a second, a stop Drained");
}

#[tokio::test(start_paused = true)]
async fn an_actor_with_a_full_mailbox_can_be_stopped_inside_its_start_hook() {
    let journal = Journal::default();
    journal.script("a start", Act::Hang);
    let actor = Worker::builder().capacity(1).spawn_actor(journal.subject("a"));
    let queued = actor.execute("job", Subject::note);
    settle().await;

    actor.terminate(Terminate::Now);
    assert_eq!(end_of(&actor).await, "Terminated");
    assert_eq!(kind(queued.await), ErrorKind::Terminated);
    assert_eq!(journal.take(), "a start");
}

#[tokio::test(start_paused = true)]
async fn a_start_hook_that_awaits_its_own_actor_gets_a_deadlock() {
    let journal = Journal::default();
    let actor = journal.subject("a").spawn();
    journal.script("a start", Act::Call(actor.clone().into()));
    unstuck(ping(&actor)).await.unwrap();
    assert_eq!(journal.take(), "a start, call Err(Deadlock)");
}

#[tokio::test(start_paused = true)]
async fn an_early_and_a_late_waiter_both_return_after_the_stop_hook_and_the_drop() {
    struct Holder(Subject, #[expect(dead_code, reason = "it counts the drop")] Token);

    impl Actor for Holder {
        type Handle = Worker<Self>;
        type Host = OnTask;

        async fn on_stop(&mut self, exit: &Exit) -> Result<(), BoxError> {
            self.0.on_stop(exit).await
        }
    }

    let (journal, drops) = (Journal::default(), Drops::default());
    let stopping = journal.gate("a stop");
    let actor = Holder(journal.subject("a"), drops.token()).spawn();
    let (stopped, seen) = (actor.terminate(Terminate::Drain), drops.clone());
    let early = tokio::spawn(async move { (how(&stopped.await), seen.count()) });
    let stopping = stopping.reached().await;
    settle().await;
    assert!(!early.is_finished());

    stopping.open();
    assert_eq!(early.await.unwrap(), ("Drained".to_owned(), 1));
    assert_eq!(end_of(&actor).await, "Drained");
}

#[tokio::test(start_paused = true)]
async fn terminating_now_lets_the_stop_hook_finish_even_if_a_drain_follows() {
    let journal = Journal::default();
    let stopping = journal.gate("a stop");
    let actor = journal.subject("a").spawn();
    ping(&actor).await.unwrap();
    actor.terminate(Terminate::Now);
    let stopping = stopping.reached().await;

    let stopped = tokio::spawn(actor.terminate(Terminate::Drain));
    settle().await;
    assert!(!stopped.is_finished());
    stopping.open();
    stopped.await.unwrap();
    assert_eq!(journal.take(), "a start, a stop Terminated");
}

#[tokio::test(start_paused = true)]
async fn a_second_now_cuts_off_the_stop_hook_whether_or_not_that_has_begun() {
    for has_begun in [false, true] {
        let journal = Journal::default();
        journal.script("a stop", Act::Hang);
        let actor = journal.subject("a").spawn();
        ping(&actor).await.unwrap();
        actor.terminate(Terminate::Now);
        if has_begun {
            settle().await;
        }
        unstuck(actor.terminate(Terminate::Now)).await;
        assert_eq!(journal.take(), "a start, a stop Terminated");
    }
}

#[tokio::test(start_paused = true)]
async fn terminating_now_cuts_off_the_stop_hook_of_a_drain() {
    let journal = Journal::default();
    journal.script("a stop", Act::Hang);
    let actor = journal.subject("a").spawn();
    actor.terminate(Terminate::Drain);
    settle().await;
    actor.terminate(Terminate::Now);
    assert_eq!(end_of(&actor).await, "Terminated");
}

#[tokio::test(start_paused = true)]
async fn a_stop_hook_that_goes_wrong_spoils_a_clean_exit() {
    for (act, expected) in [(Act::Fail, "Failed"), (Act::Panic, "Panicked")] {
        let journal = Journal::default();
        journal.script("a stop", act);
        let exit = journal.subject("a").spawn().terminate(Terminate::Drain).await;
        assert_eq!(how(&exit), expected);
        assert_says(exit, "the stop hook");
    }
}

#[tokio::test(start_paused = true)]
async fn a_failed_stop_hook_does_not_hide_the_panic_that_led_to_it() {
    let journal = Journal::default();
    journal.script("a stop", Act::Fail);
    let actor = journal.subject("a").spawn();
    crash(&actor);
    assert_says(actor.stopped().await, "boom");
    assert_eq!(journal.take(), "a start, a panic, a stop Panicked");
}

#[tokio::test(start_paused = true)]
async fn under_resume_the_panic_hook_runs_and_the_state_stays() {
    let journal = Journal::default();
    let actor = with_policy(&journal, OnPanic::Resume);
    actor.execute(1, Subject::see);
    crash(&actor);
    assert_eq!(actor.call(2, Subject::see).await.unwrap(), [1, 2]);
    assert_eq!(journal.take(), "a start, a panic");
}

#[tokio::test(start_paused = true)]
async fn a_failed_panic_hook_ends_the_actor_even_under_resume() {
    let journal = Journal::default();
    journal.script("a panic", Act::Fail);
    let actor = with_policy(&journal, OnPanic::Resume);
    crash(&actor);
    assert_eq!(kind(ping(&actor).await), ErrorKind::Terminated);
    assert_says(actor.stopped().await, "the panic hook failed");
}

#[tokio::test(start_paused = true)]
async fn under_restart_every_hook_runs_again_for_the_new_state() {
    let journal = Journal::default();
    let actor = with_policy(&journal, OnPanic::Restart);
    actor.execute(1, Subject::see);
    crash(&actor);
    assert_eq!(actor.call(2, Subject::see).await.unwrap(), [2]);
    assert_eq!(journal.take(), "a start, a panic, a stop Panicked, a start");
}

#[tokio::test]
#[should_panic = "needs a factory"]
async fn restart_without_a_factory_is_refused() {
    let _ =
        Worker::builder().on_panic(OnPanic::Restart).spawn_actor(Journal::default().subject("a"));
}

#[tokio::test(start_paused = true)]
async fn the_spawners_settings_replace_only_those_that_it_makes() {
    struct Tuned;

    impl Actor for Tuned {
        type Handle = Worker<Self>;
        type Host = OnTask;

        fn settings() -> WorkerBuilder {
            Worker::builder().name("tuned").capacity(3)
        }
    }

    let (plain, renamed) = (Tuned.spawn(), Worker::builder().name("other").spawn_actor(Tuned));
    assert_eq!((plain.name(), plain.info().capacity()), ("tuned", 3));
    assert_eq!((renamed.name(), renamed.info().capacity()), ("other", 3));
}

#[tokio::test(start_paused = true)]
async fn a_thread_actor_builds_and_hooks_a_state_that_is_not_send_on_its_thread() {
    struct Local(Rc<Cell<Option<thread::ThreadId>>>);

    impl Actor for Local {
        type Handle = Worker<Self>;
        type Host = OnThread;

        fn on_start(&mut self) -> impl Future<Output = Result<(), BoxError>> + Send {
            self.0.set(Some(thread::current().id()));
            ready(Ok(()))
        }
    }

    let actor = Local::spawn_with(|| Local(Rc::default()));
    let threads = actor.call((), |local, ()| (local.0.get(), thread::current().id()));
    let (hooked_on, runs_on) = threads.await.unwrap();
    assert_eq!(hooked_on, Some(runs_on));
    assert_ne!(runs_on, thread::current().id());
}

#[test]
fn a_task_actor_gets_no_stop_hook_when_its_runtime_shuts_down() {
    let (journal, runtime) = (Journal::default(), runtime());
    let actor = runtime.block_on(async { journal.subject("a").spawn() });
    runtime.block_on(ping(&actor)).unwrap();
    drop(runtime);
    assert_eq!(how(&actor.stopped().wait()), "RuntimeShutDown");
    assert_eq!(journal.take(), "a start");
}

#[test]
fn a_thread_actors_stop_hook_is_told_that_its_runtime_shut_down() {
    let (journal, runtime) = (Journal::default(), runtime());
    journal.script("a stop", Act::Hang);
    let actor = runtime.block_on(async { ThreadSubject::spawn_with(journal.factory("a")) });
    runtime.block_on(ping(&actor)).unwrap();
    drop(runtime);
    assert_eq!(how(&actor.stopped().wait()), "RuntimeShutDown");
    assert_eq!(journal.take(), "a start, a stop RuntimeShutDown");
}
