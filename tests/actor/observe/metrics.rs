//! What the `metrics` feature reports.

use metrics::set_default_local_recorder;
use workhive::{OnPanic, Terminate, Worker};

use crate::common::sums::Sums;
use crate::common::{SECOND, occupy, settle};
use crate::support::{crash, ping};

#[tokio::test(start_paused = true)]
async fn jobs_their_time_panics_restarts_and_dead_letters_are_counted() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let worker = Worker::builder().name("w").on_panic(OnPanic::Restart).spawn_with(|| 0);
    worker.execute_async((), async |_, ()| tokio::time::sleep(2 * SECOND).await);
    crash(&worker);
    ping(&worker).await.unwrap();

    assert_eq!(sums.of("workhive_jobs_total worker=w"), 3.0);
    assert_eq!(sums.of("workhive_job_duration_seconds worker=w"), 2.0);
    assert_eq!(sums.of("workhive_panics_total worker=w"), 1.0);
    assert_eq!(sums.of("workhive_restarts_total worker=w"), 1.0);
    assert_eq!(sums.of("workhive_dead_letters_total worker=w kind=Panicked"), 1.0);
}

#[tokio::test(start_paused = true)]
async fn workers_of_one_name_share_gauges_that_return_to_zero() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let gauges =
        || ["workhive_workers worker=w", "workhive_queued_jobs worker=w"].map(|s| sums.of(s));
    let [first, second] = [(); 2].map(|()| Worker::builder().name("w").spawn(()));
    let busy = (occupy(&first).await, occupy(&second).await);
    first.execute((), |(), ()| ()).cancel();
    first.execute_and_resume((), |(), ()| (), &first, |(), ()| ());
    second.execute((), |(), ()| ());
    assert_eq!(gauges(), [2.0, 3.0]);

    first.terminate(Terminate::Drain);
    second.terminate(Terminate::Now);
    drop(busy);
    settle().await;
    assert_eq!(gauges(), [0.0, 0.0]);
}

#[tokio::test(start_paused = true)]
async fn errors_that_nobody_receives_are_counted() {
    let sums = Sums::default();
    let _installed = set_default_local_recorder(&sums);
    let worker = Worker::builder().name("w").spawn(());
    for result in [Err("disk full"), Ok(())] {
        worker.call(result, |(), result| result).tell().await.unwrap();
        assert_eq!(worker.call(result, |(), result| result).await.unwrap(), result);
    }
    assert_eq!(sums.of("workhive_unread_errors_total worker=w"), 1.0);
}
