//! `#[interface]`.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::Rc;
use std::time::Duration;

use tokio::time::sleep;
use workhive::{
    Access, Actor, AnyWorker, BoxError, ErrorKind, Promise, Reply, Terminate, Worker, promise,
};

const SECOND: Duration = Duration::from_secs(1);

#[workhive::interface]
trait Storage {
    const LIMIT: u32 = 100;

    fn kind() -> &'static str {
        "storage"
    }

    /// Takes a second.
    async fn put(&mut self, key: &'static str, value: u32) -> Result<(), BoxError>;

    fn get(&self, key: &'static str) -> Option<u32>;

    fn next_value(&mut self) -> Reply<u32> {
        Reply::ready(0)
    }

    async fn copy(&mut self, from: &'static str, to: &'static str) -> Result<u32, BoxError> {
        let Some(value) = self.get(from) else { return Err(Box::new(std::fmt::Error)) };
        self.put(to, value).await?;
        Ok(value)
    }

    #[cfg(any())]
    fn absent(&self, missing: Missing) -> Result<Missing, Missing>;
}

#[workhive::interface(handle = Sizes)]
trait Size {
    async fn size(&self, #[cfg(any())] missing: Missing) -> usize;
}

#[derive(Actor, Default)]
struct Memory {
    values: HashMap<&'static str, u32>,
    readers: Vec<Promise<u32>>,
}

impl Storage for Memory {
    async fn put(&mut self, key: &'static str, value: u32) -> Result<(), BoxError> {
        sleep(SECOND).await;
        assert!(value <= Self::LIMIT, "too large for this {}", Self::kind());
        self.values.insert(key, value);
        self.readers.drain(..).for_each(|reader| reader.set(value));
        Ok(())
    }

    fn get(&self, key: &'static str) -> Option<u32> {
        self.values.get(key).copied()
    }

    fn next_value(&mut self) -> Reply<u32> {
        let (promise, reply) = promise();
        self.readers.push(promise);
        reply
    }
}

impl Size for Memory {
    async fn size(&self) -> usize {
        self.values.len()
    }
}

/// A fake that is no actor, and is not `Sync`.
struct FullDisk(Cell<u32>);

impl Storage for FullDisk {
    async fn put(&mut self, _: &'static str, _: u32) -> Result<(), BoxError> {
        Err("disk full".into())
    }

    fn get(&self, _: &'static str) -> Option<u32> {
        Some(self.0.get())
    }
}

fn memory() -> StorageHandle {
    Memory::default().spawn().into()
}

#[tokio::test(start_paused = true)]
async fn one_handle_type_leads_to_an_actor_or_to_a_fake() {
    let copy = |storage: StorageHandle| {
        tokio::spawn(async move {
            storage.put("a", 1).flatten().await?;
            storage.copy("a", "b").flatten().await
        })
    };
    assert_eq!(copy(memory()).await.unwrap().unwrap(), 1);
    let fake = Worker::spawn(FullDisk(Cell::new(0)));
    assert_eq!(copy(fake.into()).await.unwrap().unwrap_err().to_string(), "disk full");
}

#[tokio::test(start_paused = true)]
async fn an_actor_can_have_several_interfaces() {
    let memory = Memory::default().spawn();
    let (storage, sizes): (StorageHandle, Sizes) = (memory.clone().into(), memory.into());
    storage.put("a", 1).tell().await.unwrap();
    assert_eq!(sizes.size().await.unwrap(), 1);
    assert_eq!(storage.id(), sizes.id());
}

#[tokio::test(start_paused = true)]
async fn its_calls_time_out_repeat_forward_and_fail_like_any_other() {
    let storage = memory();
    let late = storage.put("a", 1).timeout(SECOND / 2).await;
    assert_eq!(late.unwrap_err().kind(), ErrorKind::Timeout);

    let adder = Worker::spawn(10);
    let sum = storage.get("a").resume_on(&adder, |n, value| value.map(|value| value + *n));
    assert_eq!(sum.await.unwrap(), Some(11));

    let timer = storage.put("b", 2).every(5 * SECOND);
    assert_eq!(storage.next_value().await.unwrap(), 2);
    timer.cancel();

    assert_eq!(storage.put("c", 101).await.unwrap_err().kind(), ErrorKind::Panicked);
    storage.terminate(Terminate::Drain).await;
    assert_eq!(storage.put("d", 4).try_tell().unwrap_err().into_input(), ("d", 4));
}

#[tokio::test(start_paused = true)]
async fn the_handle_is_a_strong_one_that_knows_its_worker() {
    let storage = memory();
    let (copy, stopped) = (storage.clone(), storage.stopped());
    assert_eq!(storage, copy);
    assert_ne!(storage, memory());
    assert!(format!("{storage:?}").starts_with("StorageHandle("));
    assert!(AnyWorker::from(storage).downcast::<Memory>().is_some());

    sleep(SECOND).await;
    assert_eq!(copy.get("a").await.unwrap(), None);
    drop(copy);
    stopped.await;
}

#[workhive::interface]
trait Stack<T: Clone, const N: usize = 2>
where
    Self: Sized,
{
    fn fill(&mut self, item: T) -> [T; N];
}

#[derive(Actor)]
#[actor(thread)]
struct NotSend(Rc<()>);

impl<T: Clone> Stack<T> for NotSend {
    fn fill(&mut self, item: T) -> [T; 2] {
        assert_eq!(Rc::strong_count(&self.0), 1);
        [item.clone(), item]
    }
}

#[test]
fn a_trait_may_be_generic_and_its_state_need_not_be_send() {
    let stack: StackHandle<char> = NotSend::spawn_with(|| NotSend(Rc::new(()))).into();
    assert_eq!(stack.fill('x').wait().unwrap(), ['x'; 2]);
}

#[workhive::interface]
trait Origin {
    #[job(concurrent = 2)]
    async fn fetch(this: Access<Self>, key: u32) -> u32;

    fn fetches(&mut self) -> u32;

    #[job(concurrent = 1)]
    async fn fetches_later(this: Access<Self>) -> u32 {
        sleep(SECOND).await;
        this.with(Self::fetches)
    }
}

impl Origin for u32 {
    async fn fetch(this: Access<Self>, key: u32) -> u32 {
        this.with(|fetches| *fetches += 1);
        sleep(SECOND).await;
        key * 2
    }

    fn fetches(&mut self) -> u32 {
        *self
    }
}

#[tokio::test(start_paused = true)]
async fn a_method_may_be_concurrent() {
    let origin: OriginHandle = Worker::spawn(0_u32).into();
    let [a, b, c] = [1, 2, 3].map(|key| origin.fetch(key).start());
    assert_eq!(origin.fetches().await.unwrap(), 2);
    assert_eq!(origin.fetches_later().await.unwrap(), 3);
    assert_eq!(tokio::try_join!(a, b, c).unwrap(), (2, 4, 6));
}

#[tokio::test(start_paused = true)]
async fn an_output_is_forwarded_to_a_method_of_any_kind() {
    let (origin, storage) = (OriginHandle::from(Worker::spawn(0_u32)), memory());
    let next = origin.fetches().resume_with(&storage, |storage, _| storage.next_value()).start();
    let stored = origin
        .fetch(1)
        .resume_with(&origin, OriginHandle::fetch)
        .resume_with(&storage, |storage, value| storage.put("a", value));
    stored.flatten().await.unwrap();
    assert_eq!(next.await.unwrap(), 4);
}
