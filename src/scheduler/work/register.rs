//! Telling a scheduler which work this process can do.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::context::WorkContext;
use super::traits::{BackgroundWorker, BlockingWorker, Work};
use crate::dispatch;
use crate::error::BoxError;
use crate::scheduler::client::Scheduler;
use crate::scheduler::model::codec::{check_kind, check_name, decode, encode};
use crate::scheduler::model::error::SchedulerError;
use crate::scheduler::model::{Limits, Rate, WorkError, WorkResult};
use crate::scheduler::runner::{AttemptData, WorkFn};

impl Scheduler {
    /// Does work of kind `W` with a new worker from `factory` for each attempt. The factory is
    /// where the worker gets what it depends on.
    ///
    /// # Errors
    ///
    /// If the kind is registered already or is not valid, or the scheduler has started.
    pub fn register<W, B>(
        &self,
        factory: impl Fn() -> B + Send + Sync + 'static,
    ) -> Result<Registration<'_>, SchedulerError>
    where
        W: Work,
        B: BackgroundWorker<W>,
    {
        self.register_fn(move |work: W, cx| {
            let mut worker = factory();
            async move { worker.execute(work, &cx).await }
        })
    }

    /// Does work of kind `W` with a plain async function.
    ///
    /// # Errors
    ///
    /// As [`register`](Self::register).
    pub fn register_fn<W, F>(
        &self,
        function: impl Fn(W, WorkContext) -> F + Send + Sync + 'static,
    ) -> Result<Registration<'_>, SchedulerError>
    where
        W: Work,
        F: Future<Output = WorkResult<W::Output>> + Send + 'static,
    {
        let context = self.context_factory();
        self.add_kind::<W>(WorkFn::new(
            W::KIND,
            false,
            Box::new(move |payload, data| {
                let cx = context(data);
                let future = read_payload(&payload).map(|work| function(work, cx));
                Box::pin(async move { write_output(&future?.await?) })
            }),
        ))
    }

    /// As [`register`](Self::register), on the runtime's pool of blocking threads.
    ///
    /// # Errors
    ///
    /// As [`register`](Self::register).
    pub fn register_blocking<W, B>(
        &self,
        factory: impl Fn() -> B + Send + Sync + 'static,
    ) -> Result<Registration<'_>, SchedulerError>
    where
        W: Work,
        B: BlockingWorker<W>,
    {
        let (factory, context) = (Arc::new(factory), self.context_factory());
        self.add_kind::<W>(WorkFn::new(
            W::KIND,
            true,
            Box::new(move |payload, data| {
                let future = dispatch::on_background(
                    (factory.clone(), payload, context(data)),
                    |(factory, payload, cx)| {
                        write_output(&factory().execute(read_payload(&payload)?, &cx)?)
                    },
                );
                Box::pin(async move { future.await? })
            }),
        ))
    }

    /// Makes `merge` the [`Merger::named`](crate::scheduler::Merger::named) `name`. It gets the
    /// parents' outputs, in the order in which the parents were scheduled, and an error of its
    /// fails the work.
    ///
    /// # Errors
    ///
    /// If the name is registered already or is not valid, or the scheduler has started.
    pub fn register_merger<T: DeserializeOwned, M: Serialize>(
        &self,
        name: impl Into<String>,
        merge: impl Fn(Vec<T>) -> Result<M, BoxError> + Send + Sync + 'static,
    ) -> Result<(), SchedulerError> {
        let name = name.into();
        check_name("merger", &name)?;
        let merge = move |outputs: &[String]| {
            let outputs = outputs
                .iter()
                .map(|json| decode("a parent's output", json))
                .collect::<Result<_, _>>()?;
            Ok(encode("the merged input", &merge(outputs)?)?)
        };
        self.shared().registry.lock().add_merger(name, Arc::new(merge))
    }

    /// Gives a function that makes the context of each attempt. The scheduler stores that function,
    /// so it captures only weak references, to avoid a cycle.
    fn context_factory(&self) -> impl Fn(AttemptData) -> WorkContext + use<> {
        let (shared, scheduler) = (Arc::downgrade(self.shared()), self.downgrade());
        move |data| WorkContext::new(data, shared.upgrade(), scheduler.clone())
    }

    fn add_kind<W: Work>(&self, work_fn: WorkFn) -> Result<Registration<'_>, SchedulerError> {
        check_kind(W::KIND)?;
        self.shared().registry.lock().add_kind(W::KIND, work_fn)?;
        Ok(Registration { scheduler: self, kind: W::KIND })
    }
}

/// A payload that does not decode fails the work, because a retry would not help.
fn read_payload<W: Work>(json: &str) -> WorkResult<W> {
    decode("its payload", json).map_err(WorkError::fail)
}

/// An output that does not encode fails the work, for the same reason.
fn write_output(output: &impl Serialize) -> WorkResult<String> {
    encode("its output", output).map_err(WorkError::fail)
}

/// A kind of work that has been registered, and can be given limits until the scheduler starts.
///
/// Limits count the work of every process of the store. Each process applies those that it was
/// given, so give them all the same.
#[derive(Debug)]
pub struct Registration<'a> {
    scheduler: &'a Scheduler,
    kind: &'static str,
}

impl Registration<'_> {
    /// Runs at most `limit` of this kind at once. An attempt counts until it has ended, even if its
    /// work was cancelled or replaced.
    ///
    /// # Panics
    ///
    /// If `limit` is 0, or the scheduler has started.
    #[track_caller]
    pub fn concurrency(self, limit: usize) -> Self {
        assert!(limit > 0, "the concurrency of {:?} must be at least 1", self.kind);
        self.limit(|limits| limits.concurrency = Some(limit))
    }

    /// Starts at most `count` attempts of this kind in any span of `period`.
    ///
    /// # Panics
    ///
    /// If `count` or `period` is zero, or the scheduler has started.
    #[track_caller]
    pub fn rate(self, count: usize, period: Duration) -> Self {
        assert!(
            count > 0 && !period.is_zero(),
            "the rate of {:?} needs a count and a period above zero",
            self.kind
        );
        self.limit(|limits| limits.rate = Some(Rate { count, period }))
    }

    /// Runs at most `limit` of this kind at once for each
    /// [key](crate::scheduler::WorkRequest::key). This does not limit work that has no key.
    ///
    /// ```
    /// use std::time::Duration;
    /// use serde::{Deserialize, Serialize};
    /// use workhive::scheduler::{Scheduler, SchedulerError, Work, WorkRequest};
    ///
    /// #[derive(Work, Serialize, Deserialize)]
    /// #[work(id = "export")]
    /// struct Export;
    ///
    /// async fn export(scheduler: &Scheduler) -> Result<(), SchedulerError> {
    ///     scheduler
    ///         .register_fn(async |Export, _| Ok(()))?
    ///         .concurrency_per_key(2)
    ///         .rate_per_key(100, Duration::from_secs(60));
    ///     scheduler.start().await?;
    ///     scheduler.schedule(WorkRequest::once(Export).key("tenant-7")).await?.output().await
    /// }
    /// ```
    ///
    /// # Panics
    ///
    /// If `limit` is 0, or the scheduler has started.
    #[track_caller]
    pub fn concurrency_per_key(self, limit: usize) -> Self {
        assert!(limit > 0, "the concurrency per key of {:?} must be at least 1", self.kind);
        self.limit(|limits| limits.concurrency_per_key = Some(limit))
    }

    /// Starts at most `count` attempts of this kind for each
    /// [key](crate::scheduler::WorkRequest::key) in any span of `period`. This does not limit work
    /// that has no key.
    ///
    /// # Panics
    ///
    /// If `count` or `period` is zero, or the scheduler has started.
    #[track_caller]
    pub fn rate_per_key(self, count: usize, period: Duration) -> Self {
        assert!(
            count > 0 && !period.is_zero(),
            "the rate per key of {:?} needs a count and a period above zero",
            self.kind
        );
        self.limit(|limits| limits.rate_per_key = Some(Rate { count, period }))
    }

    #[track_caller]
    fn limit(self, change: impl FnOnce(&mut Limits)) -> Self {
        let mut registry = self.scheduler.shared().registry.lock();
        assert!(!registry.started, "the limits of {:?} must be set before `start`", self.kind);
        if let Some(kind) = registry.kinds.get_mut(self.kind) {
            change(&mut kind.limits);
        }
        self
    }
}
