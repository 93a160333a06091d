//! The hand-written actor with a `FuturesUnordered` beside its mailbox. The futures are of one type,
//! and are not boxed. The loop changes the state when one has ended.

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::sync::{mpsc, oneshot};

use super::{Bounded, Channel, Unordered};
use crate::contenders::{Ask, CONCURRENT};
use crate::state::{Counter, suspend};

type Request = (u64, oneshot::Sender<u64>);

async fn serve(mut counter: Counter, mut mailbox: mpsc::Receiver<Request>) {
    let (mut under_way, mut batch) = (FuturesUnordered::new(), Vec::new());
    loop {
        let room = CONCURRENT - under_way.len();
        tokio::select! {
            biased;
            received = mailbox.recv_many(&mut batch, room), if room > 0 => {
                if received == 0 {
                    return;
                }
                under_way.extend(batch.drain(..).map(|request| async {
                    suspend().await;
                    request
                }));
            }
            Some((n, reply)) = under_way.next() => {
                let _ = reply.send(counter.add(n));
            }
        }
    }
}

impl Ask for Unordered {
    type Handle = mpsc::Sender<Request>;

    async fn spawn() -> Self::Handle {
        let (sender, mailbox) = Bounded::open();
        tokio::spawn(serve(Counter::new(), mailbox));
        sender
    }

    async fn ask(counter: &Self::Handle, n: u64) -> u64 {
        let (reply, total) = oneshot::channel();
        Bounded::send(counter, (n, reply)).await;
        total.await.expect("no reply")
    }

    /// Dropping the last sender ends the task.
    async fn stop(_: Self::Handle) {}
}
