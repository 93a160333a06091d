//! Publish and subscribe.

use futures::StreamExt;
use workhive::{Hive, OnPanic, Recipient, Terminate, Topic, Worker};

use crate::common::{dead_letters, occupy, settle, state_of, unstuck};
use crate::support::{Number, crash, how, ping};

fn subscribe(topic: &Topic<Number>, list: &Worker<Vec<u32>>) {
    topic.subscribe(&Recipient::new(list, |list, Number(n)| list.push(n)));
}

fn subscriber(topic: &Topic<Number>, capacity: usize) -> Worker<Vec<u32>> {
    let settings = Worker::builder().capacity(capacity).on_panic(OnPanic::Restart);
    let list = settings.spawn_with(Vec::new);
    subscribe(topic, &list);
    list
}

#[tokio::test(start_paused = true)]
async fn each_subscriber_gets_what_is_published_while_it_is_subscribed() {
    let topic = Topic::new();
    assert_eq!(topic.try_publish(Number(0)), 0);
    let (staying, leaving) = (subscriber(&topic, 8), subscriber(&topic, 8));
    assert_eq!(topic.clone().try_publish(Number(1)), 2);
    topic.unsubscribe(leaving.id());
    assert_eq!(topic.try_publish(Number(2)), 1);
    assert_eq!((state_of(&staying).await, state_of(&leaving).await), (vec![1, 2], vec![1]));
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_that_a_burst_overruns_stays_subscribed_and_its_loss_is_counted() {
    let topic = Topic::new();
    let (slow, quick) = (subscriber(&topic, 2), subscriber(&topic, 100));
    let busy = occupy(&slow).await;
    let reached = Vec::from_iter((0..5).map(|n| topic.try_publish(Number(n))));
    assert_eq!(reached, [2, 2, 1, 1, 1]);
    assert_eq!((topic.missed_by(slow.id()), topic.missed_by(quick.id())), (Some(3), Some(0)));

    busy.open();
    ping(&slow).await.unwrap();
    topic.try_publish(Number(5));
    assert_eq!(state_of(&slow).await, [0, 1, 5]);
    assert_eq!(state_of(&quick).await, [0, 1, 2, 3, 4, 5]);

    topic.unsubscribe(slow.id());
    assert_eq!((topic.missed_by(slow.id()), topic.missed()), (None, 3));
}

#[tokio::test(start_paused = true)]
async fn a_publisher_that_waits_loses_nothing() {
    let topic = Topic::new();
    let (list, stream) = (subscriber(&topic, 1), topic.stream(1));
    let streamed = tokio::spawn(stream.map(|Number(n)| n).collect::<Vec<_>>());
    for n in 0..200 {
        assert_eq!(topic.publish(Number(n)).await, 2);
    }
    drop(topic);
    assert_eq!(state_of(&list).await, Vec::from_iter(0..200));
    assert_eq!(unstuck(streamed).await.unwrap(), Vec::from_iter(0..200));
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_that_would_wait_for_its_own_mailbox_misses_the_message() {
    let topic = Topic::new();
    let list = subscriber(&topic, 1);
    let twice = list.call_async(topic.clone(), async |_, topic| {
        [topic.publish(Number(1)).await, topic.publish(Number(2)).await]
    });
    assert_eq!(unstuck(twice).await.unwrap(), [1, 0]);
    assert_eq!(topic.missed(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_subscription_outlives_a_restart_and_is_not_doubled() {
    let topic = Topic::new();
    let list = subscriber(&topic, 8);
    crash(&list);
    topic.try_publish(Number(1));
    subscribe(&topic, &list);
    topic.try_publish(Number(2));
    assert_eq!(state_of(&list).await, [1, 2]);

    list.terminate(Terminate::Drain).await;
    assert_eq!(topic.subscriber_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_only_a_topic_refers_to_stops_and_is_forgotten() {
    let topic = Topic::new();
    let stopped = subscriber(&topic, 8).stopped();
    assert_eq!(how(&unstuck(stopped).await), "Drained");
    assert_eq!(topic.subscriber_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_worker_that_has_ended_is_not_subscribed() {
    let (topic, list) = (Topic::new(), Worker::spawn(Vec::new()));
    list.terminate(Terminate::Now).await;
    subscribe(&topic, &list);
    assert_eq!(topic.subscriber_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_stopping_subscriber_is_skipped_without_a_miss() {
    let (mut events, topic) = (Hive::current().events(), Topic::new());
    let list = subscriber(&topic, 8);
    let _busy = occupy(&list).await;
    list.terminate(Terminate::Drain);
    assert_eq!((topic.try_publish(Number(1)), topic.publish(Number(2)).await), (0, 0));
    assert_eq!((topic.missed(), dead_letters(&mut events)), (0, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_full_stream_keeps_the_oldest_messages_and_counts_the_rest() {
    let topic = Topic::new();
    let mut stream = topic.stream(2);
    (0..5).for_each(|n| _ = topic.try_publish(Number(n)));
    assert_eq!((stream.recv().await, stream.missed()), (Some(Number(0)), 3));
    topic.try_publish(Number(5));
    drop(topic);
    assert_eq!(stream.collect::<Vec<_>>().await, [Number(1), Number(5)]);
}

#[tokio::test(start_paused = true)]
async fn dropping_a_stream_unsubscribes_it_and_frees_a_waiting_publisher() {
    let topic = Topic::new();
    let stream = topic.stream(1);
    topic.try_publish(Number(0));
    let publisher = topic.clone();
    let waiting = tokio::spawn(async move { publisher.publish(Number(1)).await });
    settle().await;
    drop(stream);
    assert_eq!((unstuck(waiting).await.unwrap(), topic.subscriber_count()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn closing_ends_a_waiting_stream_and_lets_subscribers_keep_what_they_have() {
    let topic = Topic::new();
    let (list, unread) = (subscriber(&topic, 8), topic.stream(8));
    let waiting = tokio::spawn(topic.stream(8).count());
    topic.try_publish(Number(1));
    settle().await;

    topic.clone().close();
    assert_eq!((topic.try_publish(Number(2)), topic.subscriber_count(), topic.missed()), (0, 0, 0));
    assert_eq!(unstuck(waiting).await.unwrap(), 1);
    assert_eq!(unstuck(unread.map(|Number(n)| n).collect::<Vec<_>>()).await, [1]);
    assert_eq!(state_of(&list).await, [1]);
}

#[tokio::test(start_paused = true)]
async fn a_closed_topic_takes_no_new_subscriber() {
    let topic = Topic::new();
    topic.close();
    let (_list, stream) = (subscriber(&topic, 8), topic.stream(8));
    assert_eq!(topic.publish(Number(1)).await, 0);
    assert_eq!(unstuck(stream.count()).await, 0);
}

#[tokio::test(start_paused = true)]
async fn a_publish_that_waits_when_the_topic_closes_still_arrives() {
    let topic = Topic::new();
    let stream = topic.stream(1);
    topic.try_publish(Number(1));
    let publisher = topic.clone();
    let waiting = tokio::spawn(async move { publisher.publish(Number(2)).await });
    settle().await;

    topic.close();
    assert_eq!(unstuck(stream.map(|Number(n)| n).collect::<Vec<_>>()).await, [1, 2]);
    assert_eq!(waiting.await.unwrap(), 1);
}

#[test]
#[should_panic = "at least 1"]
fn a_stream_without_capacity_is_refused() {
    let _ = Topic::<Number>::new().stream(0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn subscribers_see_racing_publishers_in_one_order_while_others_come_and_go() {
    let topic = Topic::new();
    let (first, second) = (subscriber(&topic, 10_000), subscriber(&topic, 10_000));
    let publishers = (0..4).map(|publisher| {
        let topic = topic.clone();
        tokio::spawn(async move {
            for n in 0..250 {
                let passing = subscriber(&topic, 1);
                topic.try_publish(Number(publisher * 1000 + n));
                passing.terminate(Terminate::Drain).await;
            }
        })
    });
    unstuck(futures::future::try_join_all(publishers)).await.unwrap();

    let order = state_of(&first).await;
    assert_eq!((order.len(), topic.subscriber_count()), (1000, 2));
    assert_eq!(order, state_of(&second).await);
}

#[tokio::test(start_paused = true)]
async fn a_stuck_subscriber_delays_no_other_and_frees_the_publisher_when_unsubscribed() {
    let topic = Topic::new();
    let (stuck, slow, quick) =
        (subscriber(&topic, 1), subscriber(&topic, 1), subscriber(&topic, 8));
    let (stuck_job, slow_job) = (occupy(&stuck).await, occupy(&slow).await);
    topic.publish(Number(1)).await;
    let publisher = topic.clone();
    let waiting = tokio::spawn(async move { publisher.publish(Number(2)).await });
    settle().await;
    assert_eq!(state_of(&quick).await, [1, 2]);
    slow_job.open();
    settle().await;
    assert_eq!(state_of(&slow).await, [1, 2]);

    // Subscribing again goes on with the same subscription.
    subscribe(&topic, &stuck);
    topic.unsubscribe(stuck.id());
    assert_eq!(unstuck(waiting).await.unwrap(), 2);
    stuck_job.open();
    assert_eq!((state_of(&stuck).await, topic.missed()), (vec![1], 0));
}
