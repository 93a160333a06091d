//! Futures of the library stay `Send` when a type in them has a lifetime, as `&'static str` and
//! `Box<dyn Error>` do. Across an await, the compiler forgets that the lifetime is `'static`.

use workhive::testing::Probe;
use workhive::{BoxError, Message, Pool, Registry, Reply, Topic, Worker};

#[derive(Clone, Debug, PartialEq)]
struct Word<T>(T);

impl<T: Send + 'static> Message for Word<T> {
    type Reply = Option<T>;
}

async fn on_a_task<T: Send + 'static>(future: impl Future<Output = T> + Send + 'static) -> T {
    tokio::spawn(future).await.unwrap()
}

#[tokio::test]
async fn a_call_can_be_awaited_on_a_task() {
    let worker = Worker::spawn("state");
    let length = on_a_task(async move {
        worker.call("told", |state, new| *state = new).tell().await?;
        let word = worker.call("", |state, _| *state).await?;
        worker.call_async(word, async |_, word| Ok::<_, BoxError>(word.len())).await?
    });
    assert_eq!(length.await.unwrap(), 4);
}

#[tokio::test]
async fn a_resumed_call_can_be_awaited_on_a_task() {
    let worker = Worker::spawn(());
    let word = on_a_task(async move {
        let echo = || worker.call("word", |(), word| word).resume_on(&worker, |(), word| word);
        echo().tell().await?;
        echo().resume_on(&worker, |(), word| word).await
    });
    assert_eq!(word.await.unwrap(), "word");
}

#[tokio::test]
async fn a_deferred_call_can_be_awaited_on_a_task() {
    let worker = Worker::spawn(());
    let word =
        on_a_task(
            async move { worker.call("word", |(), word| Reply::ready(word)).deferred().await },
        );
    assert_eq!(word.await.unwrap(), "word");
}

#[tokio::test]
async fn a_recipient_and_a_topic_can_be_used_on_a_task() {
    let word = on_a_task(async {
        let (mut probe, topic) = (Probe::new(), Topic::new());
        let (recipient, mut stream) = (probe.recipient(), topic.stream(1));
        recipient.send(Word("sent")).await.unwrap();
        topic.publish(probe.expect().await).await;
        stream.recv().await
    });
    assert_eq!(word.await, Some(Word("sent")));
}

#[tokio::test]
async fn a_registry_and_a_pool_can_be_used_on_a_task() {
    let size = on_a_task(async {
        let names = Registry::<Worker<&'static str>, &'static str>::current();
        let worker = names.get_or_spawn(&"key", || Worker::spawn("state")).await;
        let pool = Pool::new(1, move || worker.clone());
        pool.resize(2).await;
        pool.size()
    });
    assert_eq!(size.await, 2);
}
