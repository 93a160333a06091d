//! The auto traits of the scheduler's types and futures, which a private change could take away.
//! It is enough that this compiles.

#![expect(dead_code, reason = "nothing here is run")]

use std::marker::PhantomPinned;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;

use workhive::testing::{TestContext, TestContextBuilder};

use crate::support::*;

/// A type with none of the auto traits.
type Hostile = (Rc<std::cell::Cell<u8>>, PhantomPinned);

const fn portable<T: Send + Sync + Unpin>() {}

const fn unwind_safe_too<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}

macro_rules! each {
    ($check:ident: $($type:ty),* $(,)?) => {
        const _: () = { $($check::<$type>();)* };
    };
}

each!(portable: Saving, Observation<WorkInfo>, Observation<Hostile>);

each!(portable: HookedAttempt);

each! { unwind_safe_too:
    AttemptInfo, AttemptOutcome, AttemptResult, FailedWork, KindInfo, OldestDue, ProcessId,
    ProcessInfo, RegisteredKind,
}

each! { unwind_safe_too:
    Scheduler, Scheduled<Hostile, Hostile>, ScheduledChain, Registration<'static>, WorkContext,
    SchedulerError, SchedulerErrorKind, WorkRequest<Hostile, Hostile>, Chain, ChainStep,
    WorkId, WorkState, WorkInfo, Wait, WorkFailure, WorkError, StopReason, Query, Page, Counts,
    Placement, Backoff, Constraint, Constraints, Network, Override, Merger, OutOfQuota, Existing,
    ExistingPeriodic, Durability, Once, Periodic, TestDriver, TestContext, TestContextBuilder,
    SchedulerBuilder,
}

fn send(_: impl Future<Output: Send> + Send) {}

fn opening(settings: fn() -> SchedulerBuilder) {
    send(Scheduler::open("work.db"));
    send(Scheduler::in_memory());
    send(settings().open("work.db"));
    send(settings().in_memory());
}

fn scheduling<R: Schedulable>(scheduler: &Scheduler, request: fn() -> R) {
    send(scheduler.start());
    send(scheduler.schedule(request()));
    send(scheduler.schedule_all([request()]));
    send(scheduler.run_now("id", (), async |()| ()));
    send(scheduler.shutdown(HOUR));
}

#[cfg(feature = "postgres")]
fn on_postgres(
    scheduler: &Scheduler,
    pool: sqlx::PgPool,
    transaction: &mut sqlx::PgTransaction<'_>,
    request: impl Schedulable,
) {
    send(settings().open_pool(pool));
    send(scheduler.schedule_in(transaction, request));
}

fn inspecting(scheduler: &Scheduler, id: WorkId) {
    send(scheduler.info(id));
    send(scheduler.scheduled());
    send(scheduler.query(id));
    send(scheduler.counts(id));
    send(scheduler.cancel(id));
    send(scheduler.retry(id));
    send(scheduler.prune(HOUR));
}

fn handles<W: Work>(work: &Scheduled<W>, chain: &ScheduledChain, cx: &WorkContext) {
    send(work.output());
    send(work.info());
    send(work.cancel());
    send(work.observe().recv());
    send(chain.finished());
    send(cx.stopped());
}

fn driving(driver: &TestDriver, id: WorkId) {
    send(TestDriver::new());
    send(TestDriver::with_settings(settings()));
    send(driver.run_until_idle());
    send(driver.run_until_running(id));
    send(driver.advance(HOUR));
    send(driver.set_initial_delay_met(id));
    send(driver.set_period_delay_met(id));
    send(driver.set_all_constraints_met(id));
    send(driver.stop(id, StopReason::Shutdown));
}
