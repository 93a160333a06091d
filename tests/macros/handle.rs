//! The generated handle as a type.

use std::collections::HashSet;
use std::fmt::Debug;
use std::hash::Hash;
use std::rc::Rc;

use workhive::{Actor, AnyWorker, Exit, Handle, Worker};

#[derive(Actor)]
struct Cell<T>(T);

#[derive(Actor)]
enum Light {
    Off,
    On,
}

#[test]
fn a_handle_has_its_traits_whatever_the_parameters_are() {
    struct Bare(#[expect(dead_code)] Rc<()>);

    fn size<H: Handle + Clone + Debug + Eq + Hash + Send + Sync + Unpin>() -> usize {
        size_of::<H>()
    }
    assert_eq!(size::<CellHandle<Bare>>(), size_of::<Worker<()>>());
}

#[tokio::test]
async fn handles_are_equal_if_they_lead_to_one_actor() {
    let (one, other) = (Cell(1).spawn(), Cell(1).spawn());
    assert_eq!(one, one.clone());
    assert_ne!(one, other);
    assert_eq!(HashSet::from([one.clone(), one, other]).len(), 2);
}

#[tokio::test]
async fn a_handle_converts_to_a_worker_and_back() {
    let handle = Cell(7_u8).spawn();
    assert_eq!(AnyWorker::from(handle.clone()).id(), handle.id());
    let worker: Worker<Cell<u8>> = handle.clone().into();
    assert_eq!(worker.call((), |cell, ()| cell.0).await.unwrap(), 7);
    assert_eq!(CellHandle::from(worker), handle);
}

#[tokio::test]
async fn a_handle_prints_its_type_and_its_worker() {
    let handle = Cell(()).spawn();
    assert_eq!(format!("{handle:?}"), format!("CellHandle({:?})", *handle));
}

#[tokio::test]
async fn dropping_the_last_handle_drains_the_actor() {
    let stopped = Cell(()).spawn().stopped();
    assert!(matches!(stopped.await, Exit::Drained));
}

#[tokio::test]
async fn an_enum_is_an_actor_too() {
    let light = Light::Off.spawn();
    light.call(Light::On, |light, new| *light = new).await.unwrap();
    assert!(light.call((), |light, ()| matches!(light, Light::On)).await.unwrap());
}
