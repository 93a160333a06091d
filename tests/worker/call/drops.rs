//! Inputs and outputs are dropped exactly once on every path, and when.

use futures::FutureExt;
use workhive::{Call, ErrorKind, Route, Terminate, Worker};

use crate::support::*;

/// Runs `$check` on a call of each shape that a job can have in a mailbox. Every call takes a token
/// and, if it runs, gives it back.
macro_rules! for_each_shape {
    ($check:ident) => {
        let case = Case::new();
        $check(&case, case.worker.call(case.drops.token(), |_, token| token)).await;
        let case = Case::new();
        let large = (case.drops.token(), [0_u64; 32]);
        $check(&case, case.worker.call(large, |_, (token, _)| token)).await;
        let case = Case::new();
        $check(&case, case.worker.call_async(case.drops.token(), async |_, token| token)).await;
        let case = Case::new();
        let call = case.worker.call(case.drops.token(), |_, token| token);
        $check(&case, call.urgent().timeout(60 * SECOND)).await;
        let case = Case::new();
        let call = case.worker.call(case.drops.token(), |_, token| token);
        $check(&case, call.resume_on(&case.other, |_, token| token).hold()).await;
    };
}

struct Case {
    worker: Log,
    other: Log,
    drops: Drops,
}

impl Case {
    fn new() -> Self {
        Self { worker: bounded(1), other: log(), drops: Drops::default() }
    }

    /// Checks that the token is dropped by now, and that the workers' ends do not drop it again.
    async fn assert_dropped(&self) {
        assert_eq!(self.drops.count(), 1);
        self.worker.terminate(Terminate::Now).await;
        self.other.terminate(Terminate::Now).await;
        assert_eq!(self.drops.count(), 1);
    }
}

/// Each body becomes a test that runs it for every shape.
macro_rules! paths {
    ($($name:ident($case:ident, $call:ident) $body:block)*) => {$(
        #[tokio::test(start_paused = true)]
        async fn $name() {
            async fn check($case: &Case, $call: Call<'_, impl Route<Output = Token>>) {
                $body
                $case.assert_dropped().await;
            }
            for_each_shape!(check);
        }
    )*};
}

paths! {
    an_output_belongs_to_the_caller(case, call) {
        let output = call.await.unwrap();
        settle().await;
        assert_eq!(case.drops.count(), 0);
        drop(output);
    }

    an_unread_output_goes_with_its_reply(case, call) {
        let reply = call.start();
        settle().await;
        assert_eq!(case.drops.count(), 0);
        drop(reply);
    }

    an_output_whose_reply_is_gone_is_dropped(case, call) {
        drop(call.start());
        settle().await;
    }

    the_output_of_a_tell_is_dropped(case, call) {
        call.tell().await.unwrap();
        settle().await;
    }

    an_unsent_input_goes_with_its_call(case, call) {
        drop(call);
    }

    a_refused_input_is_dropped_at_once(case, call) {
        case.worker.execute(0, note);
        let reply = call.start();
        assert_eq!(case.drops.count(), 1);
        assert_eq!(kind(reply.await), ErrorKind::Full);
    }

    a_returned_input_belongs_to_the_caller(case, call) {
        case.worker.terminate(Terminate::Drain);
        let input = call.try_tell().unwrap_err().into_input();
        assert_eq!(case.drops.count(), 0);
        drop(input);
    }

    an_input_on_the_waitlist_goes_with_its_future(case, call) {
        case.worker.execute(0, note);
        assert!(call.tell().now_or_never().is_none());
    }

    a_terminated_job_s_input_is_dropped_before_its_reply_fails(case, call) {
        let reply = call.start();
        case.worker.terminate(Terminate::Now);
        assert_eq!(kind(reply.await), ErrorKind::Terminated);
    }

    a_cancelled_job_s_input_is_dropped_when_it_is_dequeued(case, call) {
        call.start().cancel();
        settle().await;
    }

    an_expired_job_s_input_is_dropped_when_it_is_dequeued(case, call) {
        let gate = occupy(&case.worker).await;
        call.timeout(SECOND).try_tell().unwrap();
        tokio::time::sleep(2 * SECOND).await;
        gate.open();
        settle().await;
    }

    an_output_is_dropped_if_the_job_that_resumes_it_panics(case, call) {
        let last = log();
        assert_eq!(kind(call.resume_on(&last, explode).await), ErrorKind::Panicked);
    }

    an_output_is_dropped_if_its_next_worker_has_ended(case, call) {
        let last = log();
        let reply = call.resume_on(&last, |_, token| token).start();
        last.terminate(Terminate::Now);
        assert_eq!(kind(reply.await), ErrorKind::Terminated);
    }
}

#[tokio::test]
async fn an_async_job_that_is_cut_off_drops_its_input_before_its_reply_fails() {
    for cancel in [true, false] {
        let (worker, drops, (gate, latch)) = (on_thread(), Drops::default(), gate());
        let reply = worker.execute_async((drops.token(), latch), async |_, (_token, latch)| {
            latch.pass().await;
        });
        let _gate = gate.reached().await;
        if cancel {
            reply.cancel()
        } else {
            drop(worker.terminate(Terminate::Now))
        }
        reply.await.unwrap_err();
        assert_eq!(drops.count(), 1);
    }
}

#[tokio::test]
async fn an_output_with_nowhere_to_go_is_dropped_before_the_reply_fails() {
    /// A value whose destructor blocks at a gate.
    struct BlocksOnDrop(Option<Latch>);
    impl Drop for BlocksOnDrop {
        fn drop(&mut self) {
            self.0.take().unwrap().pass_blocking();
        }
    }
    let (first, second, (dropping, latch)) = (on_thread(), Worker::spawn(()), gate());
    let (busy, _) = block(&first).await;
    let mut reply =
        first.execute_and_resume(BlocksOnDrop(Some(latch)), |_, w| w, &second, |(), _| ());
    second.terminate(Terminate::Now);
    busy.open();
    let dropping = dropping.reached().await;
    assert!(futures::poll!(&mut reply).is_pending());
    dropping.open();
    assert_eq!(kind(reply.await), ErrorKind::Terminated);
}
