//! The two ends of a reply's channel, racing. Loom also fails a model that leaks the channel.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use loom::future::block_on;
use loom::thread;

use crate::oneshot::{Receiver, channel, channel_that_wakes};

fn look<T>(receiver: &mut Receiver<T>) -> Poll<Option<T>> {
    Pin::new(receiver).poll(&mut Context::from_waker(Waker::noop()))
}

#[test]
fn a_value_or_the_loss_of_the_sender_wakes_the_receiver() {
    for value in [Some(7), None] {
        loom::model(move || {
            let (sender, receiver) = channel();
            let sending = thread::spawn(move || value.map(|value| sender.send(value)));
            assert_eq!(block_on(receiver), value);
            sending.join().unwrap();
        });
    }
}

#[test]
fn a_receiver_that_changes_its_waker_is_woken_through_the_new_one() {
    loom::model(|| {
        let (sender, mut receiver) = channel();
        let sending = thread::spawn(move || sender.send(7));
        match look(&mut receiver) {
            Poll::Ready(value) => assert_eq!(value, Some(7)),
            Poll::Pending => assert_eq!(block_on(receiver), Some(7)),
        }
        sending.join().unwrap();
    });
}

/// An awaited call makes its channel in this way.
#[test]
fn a_channel_that_is_made_with_a_waker_needs_no_first_poll() {
    loom::model(|| {
        let (mut receiver, mut sending) = (None::<Receiver<u8>>, None);
        let value = block_on(std::future::poll_fn(|cx| match &mut receiver {
            Some(receiver) => Pin::new(receiver).poll(cx),
            None => {
                let (sender, new) = channel_that_wakes(Some(cx.waker().clone()));
                sending = Some(thread::spawn(move || sender.send(7)));
                let new = receiver.insert(new);
                if new.is_ready() { Pin::new(new).poll(cx) } else { Poll::Pending }
            }
        }));
        assert_eq!(value, Some(7));
        sending.unwrap().join().unwrap();
    });
}

/// Any time-out or `select!` can drop a receiver that it has polled.
#[test]
fn a_value_that_races_the_drop_of_a_polled_receiver_is_dropped_once() {
    loom::model(|| {
        let (value, (sender, mut receiver)) = (Arc::new(()), channel());
        assert!(look(&mut receiver).is_pending());
        let copy = value.clone();
        let sending = thread::spawn(move || sender.send(copy));
        drop(receiver);
        sending.join().unwrap();
        assert_eq!(Arc::strong_count(&value), 1);
    });
}

#[test]
fn a_receiver_that_says_it_is_ready_gives_the_value() {
    loom::model(|| {
        let (sender, mut receiver) = channel();
        let sending = thread::spawn(move || sender.send(7));
        if receiver.is_ready() {
            assert_eq!(look(&mut receiver), Poll::Ready(Some(7)));
        }
        sending.join().unwrap();
    });
}

#[test]
fn a_sender_sees_the_channel_closed_once_the_receiver_is_gone() {
    loom::model(|| {
        let (sender, receiver) = channel::<()>();
        assert!(!sender.is_closed());
        thread::spawn(move || drop(receiver)).join().unwrap();
        assert!(sender.is_closed());
    });
}
