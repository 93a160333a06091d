//! The report of an `Err` that nobody receives.
//!
//! A registered type is known to the whole process, so each way of registering has a type of its
//! own here.

use std::convert::Infallible;
use std::time::Duration;
use std::{fmt, io};

use anyhow::Context;
use futures::stream;
use tokio::time::sleep;
use workhive::{
    Actor, BoxError, Event, Events, Handler, Hive, Message, Reply, Topic, Worker, promise,
};

const SECOND: Duration = Duration::from_secs(1);

/// The texts that are reported until all workers are idle.
async fn unread(events: &mut Events) -> Vec<String> {
    sleep(SECOND).await;
    let text = |event| match event {
        Event::UnreadError { error, .. } => Some(error),
        _ => None,
    };
    std::iter::from_fn(|| events.try_recv()).filter_map(text).collect()
}

#[derive(Debug)]
struct Code<const N: u8>;

struct Opaque;

struct Unprintable;

impl fmt::Display for Unprintable {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        panic!("cannot be printed")
    }
}

#[derive(Debug)]
struct CannotSave(io::Error);

impl fmt::Display for CannotSave {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot save")
    }
}

impl std::error::Error for CannotSave {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.0)
    }
}

fn disk_full() -> io::Result<u8> {
    Err(io::Error::other("disk full"))
}

#[derive(Actor)]
struct Faulty;

#[workhive::jobs]
impl Faulty {
    pub fn save(&mut self, succeeds: bool) -> Result<u8, CannotSave> {
        if succeeds {
            return Ok(0);
        }
        disk_full().map_err(CannotSave)
    }

    #[tracing_attributes::instrument(skip(self))]
    pub async fn load(&mut self) -> anyhow::Result<()> {
        disk_full().context("cannot load")?;
        Ok(())
    }

    pub fn boxed(&self) -> Result<u8, BoxError> {
        Ok(disk_full().map_err(CannotSave)?)
    }

    pub fn displayed(&self) -> Result<u8, char> {
        Err('x')
    }

    pub fn opaque(&self) -> Result<Infallible, Opaque> {
        Err(Opaque)
    }

    pub fn unprintable(&self) -> Result<(), Unprintable> {
        Err(Unprintable)
    }

    pub const fn constant(&self) -> Result<(), Code<1>> {
        Err(Code)
    }

    pub async fn generic<E: fmt::Debug + Send>(&mut self, error: E) -> Result<(), E> {
        Err(error)
    }

    pub fn unbounded<E>(&self, error: E) -> Result<(), E> {
        Err(error)
    }

    pub fn later(&self) -> Reply<Result<(), Code<2>>> {
        let (promise, reply) = promise();
        tokio::spawn(async move { promise.set(Err(Code)) });
        reply
    }

    pub fn ticked(&self) -> Result<(), Code<3>> {
        Err(Code)
    }

    pub fn fed(&mut self, _: u8) -> Result<(), Code<4>> {
        Err(Code)
    }

    async fn fed_privately(&mut self, _: u8) -> Result<(), Code<5>> {
        Err(Code)
    }

    pub fn shadowing(&self) -> Result<u8, io::Error> {
        use std::io::Result;
        let result: Result<u8> = disk_full();
        result
    }

    fn borrowing<'a>(&self, text: &'a str) -> Result<&'a str, impl fmt::Debug + use<>> {
        Ok::<_, ()>(text)
    }
}

#[tokio::test(start_paused = true)]
async fn a_told_error_is_reported_with_all_that_its_type_can_say() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.save(false).tell().await.unwrap();
    faulty.load().tell().await.unwrap();
    faulty.boxed().try_tell().unwrap();
    faulty.displayed().try_tell().unwrap();
    faulty.opaque().try_tell().unwrap();
    faulty.unprintable().try_tell().unwrap();
    let expected = [
        "cannot save: disk full",
        "cannot load: disk full",
        "cannot save: disk full",
        "x",
        "an error of type `macros::unread_errors::Opaque`",
        "(formatting the error panicked)",
    ];
    assert_eq!(unread(&mut events).await, expected);
    assert!(!faulty.is_closed());
}

#[tokio::test(start_paused = true)]
async fn the_event_names_the_worker() {
    let faulty = Faulty.spawn();
    faulty.save(true).await.unwrap().unwrap();
    let mut events = Hive::current().events();
    faulty.save(false).tell().await.unwrap();
    let Some(Event::UnreadError { worker_id, worker_name, .. }) = events.recv().await else {
        panic!("expected an unread error");
    };
    assert_eq!((worker_id, &*worker_name), (faulty.id(), "Faulty"));
}

#[tokio::test(start_paused = true)]
async fn an_ok_and_an_error_that_is_received_are_not_reported() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.save(true).tell().await.unwrap();
    faulty.save(false).await.unwrap().unwrap_err();
    faulty.save(false).resume_on(&faulty, |_, result| result.is_ok()).tell().await.unwrap();
    assert_eq!(unread(&mut events).await, [""; 0]);
    assert_eq!(Faulty.borrowing(&String::from("text")).unwrap(), "text");
}

#[tokio::test(start_paused = true)]
async fn const_generic_shadowing_and_deferred_methods_are_covered() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.constant().try_tell().unwrap();
    faulty.generic(1_u8).try_tell().unwrap();
    faulty.generic(2_u16).try_tell().unwrap();
    faulty.shadowing().try_tell().unwrap();
    faulty.later().try_tell().unwrap();
    assert_eq!(unread(&mut events).await, ["Code", "1", "2", "disk full", "Code"]);
}

#[tokio::test(start_paused = true)]
async fn code_that_knows_less_about_a_type_does_not_hide_its_text() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.unbounded(1_i8).try_tell().unwrap();
    faulty.generic(2_i8).try_tell().unwrap();
    faulty.unbounded(3_i8).try_tell().unwrap();
    assert_eq!(unread(&mut events).await, ["an error of type `i8`", "2", "3"]);
}

#[tokio::test(start_paused = true)]
async fn timers_and_feeds_are_covered() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.ticked().after(SECOND / 2);
    assert_eq!(unread(&mut events).await.len(), 1);
    faulty.attach(stream::iter([1, 2]), Faulty::fed);
    assert_eq!(unread(&mut events).await.len(), 2);
    faulty.pipe_async(async { 1 }, Faulty::fed_privately);
    assert_eq!(unread(&mut events).await.len(), 1);
}

#[derive(Message, Clone)]
#[message(reply = Result<(), Code<N>>)]
struct Fail<const N: u8>;

impl<const N: u8> Handler<Fail<N>> for Faulty {
    async fn handle(&mut self, _: Fail<N>) -> Result<(), Code<N>> {
        Err(Code)
    }
}

#[workhive::interface]
trait Fallible {
    async fn fail(&mut self) -> Result<(), Code<8>>;
}

impl Fallible for Faulty {
    async fn fail(&mut self) -> Result<(), Code<8>> {
        Err(Code)
    }
}

#[tokio::test(start_paused = true)]
async fn handlers_topics_and_interfaces_are_covered() {
    let (mut events, faulty) = (Hive::current().events(), Faulty.spawn());
    faulty.send(Fail::<6>).tell().await.unwrap();
    assert_eq!(unread(&mut events).await.len(), 1);

    let topic = Topic::new();
    topic.subscribe(&faulty.recipient());
    topic.publish(Fail::<7>).await;
    assert_eq!(unread(&mut events).await.len(), 1);

    FallibleHandle::from(faulty).fail().tell().await.unwrap();
    assert_eq!(unread(&mut events).await.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_closure_is_covered_if_its_result_has_a_common_type() {
    let (mut events, worker) = (Hive::current().events(), Worker::spawn(()));
    worker.call((), |(), ()| disk_full().map(drop)).try_tell().unwrap();
    worker.call((), |(), ()| Err::<(), BoxError>("boxed".into())).try_tell().unwrap();
    worker.call((), |(), ()| Err::<(), _>("owned".to_owned())).try_tell().unwrap();
    worker.call((), |(), ()| Err::<(), _>(Code::<9>)).try_tell().unwrap();
    assert_eq!(unread(&mut events).await, ["disk full", "boxed", "owned"]);
}
