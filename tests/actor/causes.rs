//! Errors lead to the first cause of an actor's failure, in their text and through their sources.

use std::error::Error;
use std::{fmt, io, iter};

use workhive::{Actor, BoxError, OnTask, Supervisor, Worker};

use crate::common::{MINUTE, unstuck};
use crate::support::{Journal, ping};

#[derive(Debug)]
struct ConfigError(io::Error);

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot load config")
    }
}

impl Error for ConfigError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.0)
    }
}

fn config_error() -> ConfigError {
    ConfigError(io::Error::other("disk full"))
}

struct Unconfigured;

impl Actor for Unconfigured {
    type Handle = Worker<Self>;
    type Host = OnTask;

    async fn on_start(&mut self) -> Result<(), BoxError> {
        Err(config_error().into())
    }
}

#[track_caller]
fn assert_leads_to_the_disk(error: &(dyn Error + 'static)) {
    let text = error.to_string();
    assert!(text.ends_with("cannot load config: disk full"), "{text}");
    assert_eq!(text.matches("disk full").count(), 1, "{text}");
    let mut sources = iter::successors(Some(error), |error| (*error).source());
    assert!(sources.any(<dyn Error>::is::<io::Error>), "{error:?}");
}

#[tokio::test(start_paused = true)]
async fn queued_and_later_calls_lead_to_the_cause_of_a_failed_start() {
    let actor = Unconfigured.spawn();
    for _ in 0..2 {
        assert_leads_to_the_disk(&ping(&actor).await.unwrap_err());
    }
    assert_leads_to_the_disk(&actor.started().await.unwrap_err());
    assert_leads_to_the_disk(actor.stopped().await.error().unwrap());
}

#[tokio::test(start_paused = true)]
async fn calls_lead_to_the_cause_with_which_an_actor_quit() {
    let actor = Journal::default().subject("a").spawn();
    actor.execute((), |actor, ()| actor.quit_with(config_error()));
    assert_leads_to_the_disk(&ping(&actor).await.unwrap_err());
}

#[tokio::test(start_paused = true)]
async fn supervisors_that_give_up_lead_to_the_cause_of_the_last_failure() {
    let strict = || Supervisor::builder().max_restarts(0, MINUTE);
    let root = strict().spawn();
    let _child = strict().spawn_under(&root).supervise(|| Unconfigured);
    assert_leads_to_the_disk(unstuck(root.stopped()).await.error().unwrap());
}
