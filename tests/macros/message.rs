//! `#[derive(Message)]`.

use std::collections::BTreeMap;

use workhive::{Message, Recipient, Worker};

/// Sends `message` to a worker that answers with `job`.
async fn ask<M: Message>(
    message: M,
    job: impl Fn(&mut (), M) -> M::Reply + Copy + Send + Sync + 'static,
) -> M::Reply {
    Recipient::new(&Worker::spawn(()), job).send(message).await.unwrap()
}

#[test]
fn the_reply_is_unit_by_default() {
    #[derive(Message)]
    struct Ping;

    assert_eq!(std::any::type_name::<<Ping as Message>::Reply>(), "()");
}

#[tokio::test]
async fn the_reply_may_be_any_owned_type() {
    #[derive(Message)]
    #[cfg_attr(test, message(reply = BTreeMap<u8, &'static str>))]
    enum Lookup {
        One(u8),
    }

    let found = ask(Lookup::One(1), |(), Lookup::One(key)| [(key, "one")].into()).await;
    assert_eq!(found[&1], "one");
}

#[tokio::test]
async fn a_message_takes_parameters_defaults_and_where_clauses() {
    #[derive(Message)]
    #[message(reply = (Self, [Option<I::Item>; N]))]
    struct Take<I, const N: usize = 2>(I)
    where
        I: Iterator;

    let take: Take<_> = Take(1..4);
    let (Take(rest), items) = ask(take, |(), mut take| {
        let items = [take.0.next(), take.0.next()];
        (take, items)
    })
    .await;
    assert_eq!((rest, items), (3..4, [Some(1), Some(2)]));
}
