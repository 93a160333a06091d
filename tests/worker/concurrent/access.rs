//! Where an `Access` reaches the state, and where it does not.

use workhive::{Access, AnyWorker, OnPanic, Worker};

use crate::support::*;

async fn leak(access: Access<Vec<u32>>, (): ()) -> Access<Vec<u32>> {
    access
}

async fn reaches(_: Access<Vec<u32>>, other: Access<Vec<u32>>) -> bool {
    other.try_with(|_| ()).is_some()
}

#[tokio::test]
async fn it_reaches_only_its_own_state() {
    let worker = Worker::builder().on_panic(OnPanic::Restart).spawn_with(Vec::new);
    let access = worker.call_concurrent(1, (), leak).await.unwrap();
    assert_eq!(access.try_with(|_| ()), None);
    assert!(worker.call_concurrent(1, access, reaches).await.unwrap());
    assert!(!log().call_concurrent(1, access, reaches).await.unwrap());
    assert!(worker.call(access, |_, access| access.try_with(|_| ())).await.unwrap().is_none());

    worker.call((), explode).await.unwrap_err();
    assert!(!worker.call_concurrent(1, access, reaches).await.unwrap());
}

#[tokio::test]
async fn misuse_panics_with_what_to_do() {
    let worker = Worker::builder().on_panic(OnPanic::Resume).spawn(vec![5]);
    let nested = worker.call_concurrent(1, (), async |this, ()| this.with(|_| this.with(|_| ())));
    assert_says(nested.await.unwrap_err(), "inside another `with`");
    let spawned = worker.call_concurrent(1, (), async |this, ()| {
        tokio::spawn(async move { this.with(|_| ()) }).await.unwrap_err().to_string()
    });
    assert_says(spawned.await.unwrap(), "send the worker a job instead");
    assert_eq!(state_of(&worker).await, [5]);
}

#[tokio::test]
async fn a_destructor_reaches_the_state_when_its_job_is_cancelled_or_panics() {
    struct Note(Access<Vec<u32>>);

    impl Drop for Note {
        fn drop(&mut self) {
            self.0.try_with(|log| log.push(9));
        }
    }

    let worker = Worker::builder().on_panic(OnPanic::Resume).spawn(Vec::new());
    for cancels in [true, false] {
        let (gate, latch) = gate();
        let job = worker.call_concurrent(1, latch, async |log, latch| {
            let _note = Note(log);
            latch.pass().await;
            panic!("boom");
        });
        let (reply, gate) = (job.start(), gate.reached().await);
        if cancels {
            reply.cancel();
        }
        gate.open();
        reply.await.unwrap_err();
    }
    assert_eq!(state_of(&worker).await, [9, 9]);
}

#[tokio::test]
async fn a_job_can_use_its_state_around_a_call_that_runs_in_place() {
    let (worker, in_place) = (log(), Worker::builder().in_place().spawn(Vec::new()));
    state_of(&in_place).await;
    let job = worker.call_concurrent(1, in_place, async |log, in_place| {
        let n = in_place.call(4, note).await.unwrap();
        log.with(|log| log.push(n));
    });
    job.await.unwrap();
    assert_eq!(state_of(&worker).await, [4]);
}

#[tokio::test]
async fn a_handle_without_the_state_s_type_gives_a_unit() {
    let worker = AnyWorker::from(log());
    assert_eq!(worker.call_concurrent(1, 3, async |this, n| this.with(|()| n)).await.unwrap(), 3);
}
