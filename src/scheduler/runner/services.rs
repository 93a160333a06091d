//! Spawns the background services under one supervisor, and shuts them down.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::timeout;

use super::completer::Completer;
use super::constraint_monitor::ConstraintMonitor;
use super::dispatcher::Dispatcher;
use super::expirer::Expirer;
use super::maintenance::Maintenance;
use super::reporting::{listen_for_endings, spawn_queue_gauges};
use super::service::{Role, Service, ServiceActor, WakeupField, connect};
use super::shared::Shared;
use crate::scheduler::model::error::{Result, SchedulerError};
use crate::scheduler::store::MAX_BATCH;
use crate::{ChildSpec, Hive, Supervisor, Terminate, Worker, WorkerBuilder};

/// Owns a scheduler's services. Dropping it begins a shutdown, which goes on in the background.
pub(crate) struct Services {
    shared: Arc<Shared>,
    /// `None` until the scheduler first needs a lease.
    supervised: Mutex<Option<Supervised>>,
}

struct Supervised {
    supervisor: Supervisor,
    maintenance: Worker<ServiceActor<Maintenance>>,
    /// `None` until [`Services::start`]. Before that, only maintenance and the expirer can run.
    work_services: Option<WorkServices>,
    has_expirer: bool,
}

/// The primary dispatcher and the constraint monitor, which `until_idle` calls.
type WorkServices = (Worker<ServiceActor<Dispatcher>>, Worker<ServiceActor<ConstraintMonitor>>);

impl Services {
    pub(crate) fn new(shared: Arc<Shared>) -> Self {
        listen_for_endings(&shared);
        Self { shared, supervised: Mutex::default() }
    }

    /// Takes a lease and keeps renewing it, without running any work. Ephemeral work needs that.
    pub(crate) async fn ensure_lease(&self) -> Result<()> {
        if self.shared.in_flight.lock().lease_until.is_none() {
            self.check_open()?;
            self.shared.renew_lease().await?;
        }
        self.with_supervisor(|_| {})
    }

    /// Makes this process expire overdue work, even if it never starts. Does nothing after a
    /// shutdown.
    pub(crate) fn ensure_expirer(&self) {
        let _closed = self.with_supervisor(|supervised| {
            if !std::mem::replace(&mut supervised.has_expirer, true) {
                let (supervisor, name) = (&supervised.supervisor, named("workhive.expirer"));
                self.spawn_service(supervisor, name, |shared| &shared.bus.on_deadline, Expirer);
            }
        });
    }

    pub(crate) async fn start(&self) -> Result<()> {
        self.check_open()?;
        let shared = &self.shared;
        shared.registry.lock().started = true;
        // Renew even a valid lease: the renewal tells other nodes which kinds this one runs.
        shared.renew_lease().await?;
        shared.store.listen();
        self.ensure_expirer();
        self.with_supervisor(|supervised| {
            if supervised.work_services.is_none() {
                supervised.work_services = Some(self.spawn_work_services(&supervised.supervisor));
                shared.bus.on_revoked.notify();
                spawn_queue_gauges(shared, &supervised.supervisor);
            }
        })
    }

    /// Spawns all services but maintenance, which runs already. Services end in reverse order of
    /// spawning, as a shutdown needs: claiming ends, the last outcomes are written, and then the
    /// node deregisters.
    fn spawn_work_services(&self, supervisor: &Supervisor) -> WorkServices {
        let completer = |name, wakeup, role| {
            self.spawn_service(supervisor, named(name), wakeup, move |shared| {
                Completer::new(shared, role)
            })
        };
        let dispatcher = |name, wakeup, role| {
            self.spawn_service(supervisor, named(name), wakeup, move |shared| {
                Dispatcher::new(shared, role)
            })
        };
        let has_overflow =
            self.shared.store.is_remote() && self.shared.settings.concurrency > MAX_BATCH;

        completer("workhive.recorder", |shared| &shared.on_completion, Role::Primary);
        if has_overflow {
            completer("workhive.relief-recorder", |shared| &shared.on_full_batch, Role::Overflow);
            dispatcher("workhive.relief-dispatcher", |shared| &shared.on_backlog, Role::Overflow);
        }
        let monitor = self.spawn_service(
            supervisor,
            named("workhive.sentry"),
            |shared| &shared.on_constraints,
            ConstraintMonitor::new,
        );
        (dispatcher("workhive.dispatcher", |shared| &shared.bus.on_queued, Role::Primary), monitor)
    }

    /// Calls `then` under the lock. The first call spawns the supervisor and maintenance.
    fn with_supervisor(&self, then: impl FnOnce(&mut Supervised)) -> Result<()> {
        let mut supervised = self.supervised.lock();
        self.check_open()?;
        let _entered = self.shared.runtime.enter();
        then(supervised.get_or_insert_with(|| {
            let supervisor = Supervisor::builder()
                .name("workhive.scheduler")
                .max_restarts(usize::MAX, Duration::from_secs(60))
                .backoff(Duration::from_millis(100), Duration::from_secs(5))
                .spawn();
            let maintenance = self.spawn_service(
                &supervisor,
                named("workhive.keeper").stop_last(),
                |shared| &shared.bus.on_revoked,
                Maintenance::new,
            );
            tokio::spawn(stop_with_the_hive(self.shared.clone(), supervisor.clone()));
            Supervised { supervisor, maintenance, work_services: None, has_expirer: false }
        }));
        Ok(())
    }

    fn spawn_service<S: Service>(
        &self,
        supervisor: &Supervisor,
        settings: WorkerBuilder,
        wakeup: WakeupField,
        make: impl Fn(Arc<Shared>) -> S + Send + 'static,
    ) -> Worker<ServiceActor<S>> {
        // No timeout here, because each service limits the time of its own `finish`.
        let spec = ChildSpec::permanent().stop_timeout(Duration::MAX).settings(settings);
        let shared = self.shared.clone();
        let actor = supervisor.supervise_as(spec, move || {
            ServiceActor::new(make(shared.clone()), shared.clone(), wakeup)
        });
        connect(wakeup(&self.shared), actor.clone());
        actor
    }

    fn check_open(&self) -> Result<()> {
        if self.shared.in_flight.lock().shutdown.is_some() {
            Err(SchedulerError::closed())
        } else {
            Ok(())
        }
    }

    pub(crate) async fn shutdown(&self, grace: Duration) -> Result<()> {
        self.shared.begin_shutdown(grace);
        let stopped = self.supervised.lock().as_ref().map(|supervised| {
            (supervised.supervisor.terminate(Terminate::Drain), supervised.maintenance.stopped())
        });
        let mut result = Ok(());
        if let Some((supervisor, maintenance)) = stopped {
            supervisor.await;
            if let Some(error) = maintenance.await.error() {
                result = Err(SchedulerError::store(
                    "the scheduler could not hand back its work",
                    error.clone(),
                ));
            }
        }
        self.shared.close();
        let _ =
            timeout(self.shared.settings.stop_grace, self.shared.hooks.failures_reported()).await;
        result
    }

    /// Returns once nothing is due that could be claimed, and nothing is running.
    #[cfg(all(feature = "testing", feature = "sqlite-store"))]
    pub(crate) async fn until_idle(&self) -> Result<()> {
        use crate::scheduler::model::error::ResultExt;

        let work_services =
            self.supervised.lock().as_ref().and_then(|supervised| supervised.work_services.clone());
        let (dispatcher, monitor) = work_services.ok_or_else(SchedulerError::closed)?;
        let is_empty = |state: &super::in_flight::InFlightState| {
            state.running.is_empty() && state.unwritten.is_empty()
        };
        // Runs as a job of the dispatcher, so that none of the dispatcher's claims is in progress.
        let finds_nothing =
            || dispatcher.call_async((), async |actor, ()| actor.service.finds_nothing().await);
        // Needed before a claim, so that the claim sees current constraint values, and after it, to
        // read the constraints of the due work that it found.
        let refresh_constraints = || monitor.call_async((), super::service::tick);
        loop {
            refresh_constraints().await.store_err()?;
            self.shared.in_flight.until(is_empty).await;
            if finds_nothing().await.store_err()?? {
                refresh_constraints().await.store_err()?;
                if finds_nothing().await.store_err()?? {
                    return Ok(());
                }
            }
        }
    }
}

fn named(name: &'static str) -> WorkerBuilder {
    Worker::builder().name(name)
}

/// Shuts the scheduler down as soon as its hive begins to shut down.
///
/// From that moment the hive refuses the services' wake-ups and timers. But it would end the
/// services only after all other workers are idle, and some of those may be waiting for scheduled
/// work.
async fn stop_with_the_hive(shared: Arc<Shared>, supervisor: Supervisor) {
    let hive = Hive::current();
    tokio::select! {
        _ = supervisor.stopped() => {}
        () = hive.shutting_down() => {
            shared.begin_shutdown(shared.settings.stop_grace);
            supervisor.terminate(Terminate::Drain).await;
            // The hive's deadline may have aborted maintenance before its `finish` did this.
            shared.in_flight.abort_all();
            shared.close();
        }
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        if let Some(supervised) = self.supervised.get_mut() {
            self.shared.begin_shutdown(self.shared.settings.stop_grace);
            supervised.supervisor.terminate(Terminate::Drain);
        }
    }
}
