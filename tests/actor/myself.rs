//! An actor's own handle, and stopping itself.

use workhive::{Actor, BoxError, ErrorKind, OnPanic, OnTask, Worker};

use crate::common::{assert_says, kind, unstuck};
use crate::support::{Journal, Subject, end_of, how, ping};

#[tokio::test(start_paused = true)]
async fn an_actor_sends_to_itself_behind_what_is_queued() {
    let journal = Journal::default();
    let actor = journal.subject("a").spawn();
    actor.execute((), |actor, ()| drop(actor.myself().execute("own", Subject::note)));
    actor.execute("queued", Subject::note).await.unwrap();
    ping(&actor).await.unwrap();
    assert_eq!(journal.take(), "a start, a queued, a own");
}

#[tokio::test(start_paused = true)]
async fn its_own_handle_is_a_strong_one() {
    let actor = Journal::default().subject("a").spawn();
    let own = actor.call((), |actor, ()| actor.myself()).await.unwrap();
    assert_eq!(own, actor);
    drop(actor);
    assert_eq!(own.call(1, Subject::see).await.unwrap(), [1]);
}

#[tokio::test(start_paused = true)]
async fn its_own_handle_does_not_reopen_a_draining_actor() {
    let actor = Journal::default().subject("a").spawn();
    let own = actor.execute((), |actor, ()| actor.myself());
    drop(actor);
    assert_eq!(kind(ping(&own.await.unwrap()).await), ErrorKind::Terminated);
}

#[tokio::test]
#[should_panic = "`myself` works only inside a job or hook"]
async fn an_actor_that_is_not_running_has_no_handle() {
    Journal::default().subject("a").myself();
}

#[tokio::test(start_paused = true)]
async fn an_actor_cannot_quit_a_worker_of_another_type() {
    let other = Worker::spawn(());
    let quitting = other.call(Journal::default().subject("a"), |(), actor| actor.quit());
    assert_says(quitting.await.unwrap_err(), "`quit` works only inside");
    ping(&other).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn quitting_finishes_the_running_job_and_fails_the_queued_ones() {
    let journal = Journal::default();
    let actor = journal.subject("a").spawn();
    let last = actor.execute_async(7, async |actor, n| {
        actor.quit();
        tokio::task::yield_now().await;
        n
    });
    let queued = actor.execute("queued", Subject::note);

    assert_eq!(last.await.unwrap(), 7);
    assert_says(queued.await.unwrap_err(), "it stopped itself");
    assert_eq!(end_of(&actor).await, "Quit");
    assert_eq!(journal.take(), "a start, a stop Quit");
}

#[tokio::test(start_paused = true)]
async fn quitting_with_an_error_is_a_failure_that_keeps_the_first_cause() {
    let actor = Journal::default().subject("a").spawn();
    actor.execute((), |actor, ()| {
        actor.quit_with("disk full");
        actor.quit_with("and more");
    });
    let exit = actor.stopped().await;
    assert_eq!(how(&exit), "Failed");
    assert_says(exit, "disk full");
}

#[tokio::test(start_paused = true)]
async fn the_restart_policy_does_not_undo_a_quit() {
    let settings = Worker::builder().on_panic(OnPanic::Restart);
    let actor: Worker<Subject> = settings.spawn_actor_with(Journal::default().factory("a"));
    actor.execute((), |actor, ()| actor.quit());
    assert_eq!(end_of(&actor).await, "Quit");
}

#[tokio::test(start_paused = true)]
async fn an_actor_can_quit_in_its_start_hook() {
    struct Shy;

    impl Actor for Shy {
        type Handle = Worker<Self>;
        type Host = OnTask;

        async fn on_start(&mut self) -> Result<(), BoxError> {
            self.quit();
            Ok(())
        }
    }

    let actor = Shy.spawn();
    assert_eq!(kind(ping(&actor).await), ErrorKind::Terminated);
    assert_eq!(end_of(&actor).await, "Quit");
}

#[tokio::test(start_paused = true)]
async fn a_job_that_awaits_its_own_actor_gets_a_deadlock() {
    let actor = Journal::default().subject("a").spawn();
    let inner = actor.call_async((), async |actor, ()| ping(&actor.myself()).await);
    assert_eq!(kind(unstuck(inner).await.unwrap()), ErrorKind::Deadlock);
}
