//! A recipient as a `tower::Service`.

use std::future::poll_fn;

use futures::FutureExt;
use futures::future::try_join_all;
use tower_service::Service;
use workhive::{Error, ErrorKind, Hive, Recipient, Terminate, Worker};

use crate::common::{SECOND, kind, occupy, state_of, unstuck};
use crate::support::Number;

fn service(capacity: usize) -> (Recipient<Number>, Worker<Vec<u32>>) {
    let list = Worker::builder().capacity(capacity).spawn(Vec::new());
    (Recipient::new(&list, |list, Number(n)| list.push(n)), list)
}

async fn ready(service: &mut Recipient<Number>) -> Result<(), Error> {
    poll_fn(|cx| service.poll_ready(cx)).await
}

#[tokio::test(start_paused = true)]
async fn a_service_is_not_ready_until_the_mailbox_has_room() {
    let (mut service, list) = service(1);
    let busy = occupy(&list).await;
    list.execute(0, Vec::push);
    assert!(ready(&mut service).now_or_never().is_none());

    busy.open();
    unstuck(ready(&mut service)).await.unwrap();
    service.call(Number(1)).await.unwrap();
    assert_eq!(state_of(&list).await, [0, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_ready_service_keeps_one_place_from_everyone_else() {
    let (mut service, list) = service(2);
    ready(&mut service).await.unwrap();
    ready(&mut service).await.unwrap();
    let _busy = occupy(&list).await;
    list.call(0, Vec::push).try_tell().unwrap();
    assert_eq!(kind(list.call(0, Vec::push).try_tell()), ErrorKind::Full);
    assert!(ready(&mut service.clone()).now_or_never().is_none());

    assert!(service.call(Number(1)).now_or_never().is_none());
    assert_eq!(list.info().queued(), 2);
    assert_eq!(kind(service.call(Number(2)).await), ErrorKind::Full);
}

#[tokio::test(start_paused = true)]
async fn dropping_a_ready_service_passes_its_place_on() {
    let (mut first, _list) = service(1);
    let mut second = first.clone();
    ready(&mut first).await.unwrap();
    assert!(ready(&mut second).now_or_never().is_none());
    drop(first);
    unstuck(ready(&mut second)).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_service_fails_once_its_worker_stops_whether_it_was_ready_or_waiting() {
    let (mut first, list) = service(1);
    let mut second = first.clone();
    ready(&mut first).await.unwrap();
    let waiting = tokio::spawn(async move { ready(&mut second).await });
    tokio::task::yield_now().await;

    unstuck(list.terminate(Terminate::Drain)).await;
    assert_eq!(kind(unstuck(waiting).await.unwrap()), ErrorKind::Terminated);
    assert_eq!(kind(first.call(Number(1)).await), ErrorKind::Terminated);
}

#[tokio::test(start_paused = true)]
async fn a_service_is_not_ready_for_outsiders_while_the_hive_shuts_down() {
    let (mut service, _list) = service(1);
    Hive::current().shutdown(SECOND);
    assert_eq!(kind(ready(&mut service).await), ErrorKind::Terminated);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn racing_services_that_were_ready_are_never_refused() {
    let (service, list) = service(2);
    let callers = (0..8).map(|_| {
        let mut service = service.clone();
        tokio::spawn(async move {
            for n in 0..500 {
                ready(&mut service).await.unwrap();
                service.call(Number(n)).await.unwrap();
            }
        })
    });
    unstuck(try_join_all(callers)).await.unwrap();
    assert_eq!(state_of(&list).await.len(), 4000);
}
