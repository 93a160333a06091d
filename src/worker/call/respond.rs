//! Sending a job whose result goes to the layer above, and not to a reply. Entities use this.

use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::builder::Call;
use super::send::{Route, capture, send};
use crate::err_text::text_of_err;
use crate::error::Error;
use crate::park::Deadline;
use crate::reply::oneshot::Caller;
use crate::worker::core::{Core, RunningJobId};
use crate::worker::current::with_current;
use crate::worker::envelope::{CallContext, RunOutcome};
use crate::worker::job::ReplyTo;

/// Follows one job from its beginning to its result.
pub(crate) trait Responder<O>: Send + 'static {
    /// Asked as the job is about to begin. On `false`, the job and the responder are dropped.
    fn begin(&self, job: RunningJobId) -> bool;

    /// A deferred job has returned, and its result will come later. If it has not come by the
    /// deadline, the responder is dropped.
    fn defer(&mut self);

    /// Whether anybody reads the output. If not, an `Err` in it is reported.
    fn wants_output(&self) -> bool;

    fn respond(self, result: Result<O, Error>);
}

impl<R: Route> Call<'_, R> {
    /// Queues the job now, even if the mailbox is full. It does not begin after `deadline`.
    pub(crate) fn send_to(self, responder: impl Responder<R::Output>, deadline: Instant) {
        let (mut route, mut context) = (Some(self.route), CallContext::empty());
        capture(&mut context, self.core, self.options);
        context.deadline = Some(deadline);
        let mut reply_to = Some(ToResponder(responder, deadline));
        let sent = send(self.core, &mut route, &mut reply_to, &mut context, &[self.core.id], false);
        if let (Err((core, cause)), Some(reply_to)) = (sent, reply_to) {
            reply_to.0.respond(Err(core.refusal(cause)));
        }
    }
}

/// The responder, and the call's deadline.
struct ToResponder<K>(K, Instant);

/// A caller that is elsewhere, and so counts as gone only at its deadline.
struct GoneAt(Mutex<Deadline>);

impl Caller for GoneAt {
    fn is_gone(&self) -> bool {
        self.0.lock().at() <= Instant::now()
    }

    fn poll_gone(&self, cx: &Context<'_>) -> Poll<()> {
        self.0.lock().poll(None, &mut Context::from_waker(cx.waker()))
    }
}

impl<O: 'static, K: Responder<O>> ReplyTo<O> for ToResponder<K> {
    fn is_wanted(&self) -> bool {
        with_current(|core| core.running_job_id()).is_some_and(|job| self.0.begin(job))
    }

    fn detach(&mut self) {
        self.0.defer();
    }

    fn watch_caller(&self) -> Option<Arc<dyn Caller>> {
        Some(Arc::new(GoneAt(Mutex::new(Deadline::new(self.1)))))
    }

    fn deliver(self, output: O, core: &Arc<Core>, _: &CallContext) -> RunOutcome {
        if !self.0.wants_output()
            && let Some(text) = text_of_err(&output)
        {
            core.report_unread_error(text);
        }
        self.0.respond(Ok(output));
        RunOutcome::Done
    }

    fn fail(self, error: Error, _: &Core) {
        self.0.respond(Err(error));
    }
}
