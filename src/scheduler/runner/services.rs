//! Starting and stopping the scheduler's workers, under their supervisor.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::completer::Recorder;
use super::constraint_monitor::Sentry;
use super::dispatcher::Dispatcher;
use super::maintenance::Keeper;
use super::service::{BellOf, Paced, Part, Shift, connect};
use super::shared::Shared;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::PAGE;
use crate::{ChildSpec, Hive, Supervisor, Terminate, Worker, WorkerBuilder};

/// Dropping it stops them.
pub(crate) struct Crew {
    shared: Arc<Shared>,
    hired: Mutex<Option<Hired>>,
}

struct Hired {
    supervisor: Supervisor,
    keeper: Worker<Paced<Keeper>>,
    /// Set, with the others, at the start.
    started: Option<Started>,
}

type Started = (Worker<Paced<Dispatcher>>, Worker<Paced<Sentry>>);

impl Crew {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, hired: Mutex::default() }
    }

    /// Has a lease from now on, without running any work.
    pub(crate) async fn keep_lease(&self) -> Result<()> {
        if self.hired.lock().is_none() {
            self.check_open()?;
            self.shared.renew_lease().await?;
        }
        self.with_hired(|_| {})
    }

    pub(crate) async fn start(&self) -> Result<()> {
        self.check_open()?;
        let shared = &self.shared;
        shared.roster.lock().started = true;
        // Renewed even if there is a lease, since that tells others what this process runs.
        shared.renew_lease().await?;
        shared.store.listen();
        self.with_hired(|hired| {
            if hired.started.is_none() {
                hired.started = Some(self.hire_runners(&hired.supervisor));
                shared.hub.on_revoked.ring();
            }
        })
    }

    /// They stop in the opposite order: no more claims, then the last outcomes, then the lease.
    fn hire_runners(&self, supervisor: &Supervisor) -> Started {
        let recorder = |name, bell, shift| {
            self.hire(supervisor, named(name), bell, move |shared| Recorder::new(shared, shift))
        };
        let dispatcher = |name, bell, shift| {
            self.hire(supervisor, named(name), bell, move |shared| Dispatcher::new(shared, shift))
        };
        let has_relief = self.shared.store.is_remote() && self.shared.settings.concurrency > PAGE;

        recorder("workhive.recorder", |it| &it.on_report, Shift::Regular);
        if has_relief {
            recorder("workhive.relief-recorder", |it| &it.on_page_of_reports, Shift::Relief);
            dispatcher("workhive.relief-dispatcher", |it| &it.on_backlog, Shift::Relief);
        }
        let sentry =
            self.hire(supervisor, named("workhive.sentry"), |it| &it.on_constraints, Sentry::new);
        (dispatcher("workhive.dispatcher", |it| &it.hub.on_queued, Shift::Regular), sentry)
    }

    fn with_hired(&self, then: impl FnOnce(&mut Hired)) -> Result<()> {
        let mut hired = self.hired.lock();
        self.check_open()?;
        let _entered = self.shared.runtime.enter();
        then(hired.get_or_insert_with(|| {
            let supervisor = Supervisor::builder()
                .name("workhive.scheduler")
                .max_restarts(usize::MAX, Duration::from_secs(60))
                .backoff(Duration::from_millis(100), Duration::from_secs(5))
                .spawn();
            let keeper = self.hire(
                &supervisor,
                named("workhive.keeper").stop_last(),
                |it| &it.hub.on_revoked,
                Keeper::new,
            );
            tokio::spawn(stop_with_the_hive(self.shared.clone(), supervisor.clone()));
            Hired { supervisor, keeper, started: None }
        }));
        Ok(())
    }

    fn hire<P: Part>(
        &self,
        supervisor: &Supervisor,
        settings: WorkerBuilder,
        bell: BellOf,
        make: impl Fn(Arc<Shared>) -> P + Send + 'static,
    ) -> Worker<Paced<P>> {
        // Each bounds its own stop.
        let terms = ChildSpec::permanent().stop_timeout(Duration::MAX).settings(settings);
        let shared = self.shared.clone();
        let paced = supervisor
            .supervise_as(terms, move || Paced::new(make(shared.clone()), shared.clone(), bell));
        connect(bell(&self.shared), paced.clone());
        paced
    }

    fn check_open(&self) -> Result<()> {
        if self.shared.ledger.books().stopping.is_some() {
            Err(SchedulerError::closed())
        } else {
            Ok(())
        }
    }

    pub(crate) async fn shutdown(&self, grace: Duration) -> Result<()> {
        self.shared.begin_shutdown(grace);
        let ends =
            self.hired.lock().as_ref().map(|hired| {
                (hired.supervisor.terminate(Terminate::Drain), hired.keeper.stopped())
            });
        let mut result = Ok(());
        if let Some((supervisor, keeper)) = ends {
            supervisor.await;
            if let Some(error) = keeper.await.error() {
                result = Err(SchedulerError::store(
                    "the scheduler could not hand back its work",
                    error.clone(),
                ));
            }
        }
        self.shared.close();
        result
    }

    /// Returns once nothing is due that could be claimed, and nothing is running.
    #[cfg(all(feature = "testing", feature = "sqlite"))]
    pub(crate) async fn until_idle(&self) -> Result<()> {
        use crate::scheduler::model::error::Lift;

        let started = self.hired.lock().as_ref().and_then(|hired| hired.started.clone());
        let (dispatcher, sentry) = started.ok_or_else(SchedulerError::closed)?;
        let is_empty = |books: &super::in_flight::Books| {
            books.running.is_empty() && books.unwritten.is_empty()
        };
        // On the dispatcher, so that no claim of its own is on the way.
        let finds_nothing =
            || dispatcher.call_async((), async |paced, ()| paced.part.finds_nothing().await);
        // Before a claim, so that it has no stale facts, and after, for the constraints that it
        // found.
        let sense = || sentry.call_async((), super::service::turn);
        loop {
            sense().await.lift()?;
            self.shared.ledger.until(is_empty).await;
            if finds_nothing().await.lift()?? {
                sense().await.lift()?;
                if finds_nothing().await.lift()?? {
                    return Ok(());
                }
            }
        }
    }
}

fn named(name: &'static str) -> WorkerBuilder {
    Worker::builder().name(name)
}

/// A hive that shuts down refuses the parts' bells and alarms at once, and would stop them only
/// after all other workers are idle, some of which may be waiting for work.
async fn stop_with_the_hive(shared: Arc<Shared>, supervisor: Supervisor) {
    let hive = Hive::current();
    tokio::select! {
        _ = supervisor.stopped() => {}
        () = hive.shutting_down() => {
            shared.begin_shutdown(shared.settings.stop_grace);
            supervisor.terminate(Terminate::Drain).await;
            // The deadline may have cut the keeper off too.
            shared.ledger.abandon_all();
            shared.close();
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        if let Some(hired) = self.hired.get_mut() {
            self.shared.begin_shutdown(self.shared.settings.stop_grace);
            hired.supervisor.terminate(Terminate::Drain);
        }
    }
}
