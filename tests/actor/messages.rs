//! Messages, handlers and recipients.

use std::rc::Rc;

use workhive::{ErrorKind, Handler, Message, Recipient, Terminate, Worker};

use crate::common::kind;
use crate::support::how;

struct Add(u32);

impl Message for Add {
    type Reply = u32;
}

struct Sum(u32);

impl Handler<Add> for Sum {
    async fn handle(&mut self, Add(n): Add) -> u32 {
        tokio::task::yield_now().await;
        self.0 += n;
        self.0
    }
}

#[tokio::test(start_paused = true)]
async fn messages_and_jobs_share_one_order() {
    let sum = Worker::spawn(Sum(0));
    sum.send(Add(1)).tell().await.unwrap();
    sum.execute(10, |sum, factor| sum.0 *= factor);
    assert_eq!(sum.recipient().send(Add(2)).await.unwrap(), 12);
}

#[tokio::test(start_paused = true)]
async fn recipients_of_one_message_hide_different_states() {
    let local = Worker::builder().spawn_thread(|| Rc::new(100)).unwrap();
    let recipients =
        [Worker::spawn(Sum(1)).recipient(), Recipient::new(&local, |base, Add(n)| **base + n)];
    assert_eq!(recipients[0].send(Add(1)).await.unwrap(), 2);
    assert_eq!(recipients[1].send(Add(1)).await.unwrap(), 101);
}

#[tokio::test(start_paused = true)]
async fn a_recipient_and_its_clones_keep_the_worker_alive() {
    let recipient = Worker::spawn(Sum(0)).recipient::<Add>();
    let (clone, stopped) = (recipient.clone(), recipient.worker().stopped());
    drop(recipient);
    assert_eq!(clone.send(Add(1)).await.unwrap(), 1);
    drop(clone);
    assert_eq!(how(&stopped.await), "Drained");
}

#[tokio::test(start_paused = true)]
async fn a_refused_message_is_given_back() {
    let recipient = Worker::builder().capacity(1).spawn(Sum(0)).recipient();
    recipient.send(Add(1)).try_tell().unwrap();
    assert_eq!(recipient.send(Add(2)).try_tell().unwrap_err().into_input().0, 2);
    recipient.worker().terminate(Terminate::Drain);
    assert_eq!(kind(recipient.send(Add(3)).await), ErrorKind::Terminated);
}

#[tokio::test(start_paused = true)]
async fn a_recipient_can_be_shared_between_tasks() {
    let shared = std::sync::Arc::new(Worker::spawn(Sum(0)).recipient());
    let sum = tokio::spawn(async move { shared.send(Add(4)).await });
    assert_eq!(sum.await.unwrap().unwrap(), 4);
}
