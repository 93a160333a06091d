//! The signatures that a job may have.

use std::borrow::Cow;
use std::convert::Infallible;

use tokio::task::yield_now;
use workhive::{Actor, Call, ErrorKind, Job, Promise, Reply, Terminate, Worker, promise};

struct Point {
    x: u64,
    y: u64,
}

#[derive(Actor, Clone, Debug, Default, PartialEq)]
struct Sum(u64);

#[workhive::jobs]
impl Sum {
    const WIDTH: usize = 2;

    pub fn new(start: u64) -> Self {
        Self(start)
    }

    fn view(&self) -> &u64 {
        &self.0
    }

    pub const fn get(&self) -> u64 {
        self.0
    }

    pub fn add(&mut self, n: u64) -> u64 {
        self.0 += n;
        *self.view()
    }

    pub(crate) fn add_product(&mut self, a: u8, b: u64) {
        self.0 += u64::from(a) * b;
    }

    pub(super) async fn add_slowly(&mut self, a: u64, b: u64) -> u64 {
        yield_now().await;
        self.add(a + b)
    }

    pub async fn get_slowly(&self) -> u64 {
        yield_now().await;
        self.0
    }

    #[expect(clippy::needless_arbitrary_self_type, clippy::needless_lifetimes)]
    pub fn spelled_out<'a>(self: &'a mut Self) -> u64 {
        self.0
    }

    pub fn merge(&mut self, others: [Self; Self::WIDTH]) -> Option<Self> {
        self.0 += others.iter().map(Self::get).sum::<u64>();
        Some(self.clone())
    }

    pub fn patterns(&self, Point { x, y }: Point, (a, _): (u64, u8), _: u8, mut arg0: u64) -> u64 {
        arg0 += x + y + a;
        arg0
    }

    pub async fn names(&self, state: u8, __state: u8, input: u8, r#type: u8, _job: u8) -> [u8; 4] {
        [state, __state, input, r#type]
    }

    pub fn r#match(&self, r#match: u64) -> bool {
        self.0 == r#match
    }

    pub async fn statics(&self, a: &'static str, b: Cow<'static, str>) -> &'static str {
        yield_now().await;
        if a == b { a } else { "differ" }
    }

    pub async fn callbacks(
        &mut self,
        plain: fn(&u64) -> &u64,
        boxed: Box<dyn for<'a> Fn(&'a u64) -> u64 + Send>,
    ) -> u64 {
        yield_now().await;
        boxed(plain(&self.0))
    }

    pub fn crash(&self) -> ! {
        panic!("on purpose")
    }

    pub async fn crash_slowly(&self) -> ! {
        panic!("on purpose")
    }
}

#[tokio::test]
async fn sync_and_async_methods_are_jobs_in_order() {
    let sum = Sum::new(1).spawn();
    sum.add_product(2, 3).tell().await.unwrap();
    let slow = sum.add_slowly(1, 2).start();
    assert_eq!(sum.add(10).await.unwrap(), 20);
    assert_eq!(slow.await.unwrap(), 10);
    assert_eq!(sum.get_slowly().await.unwrap(), 20);
    assert_eq!(sum.spelled_out().await.unwrap(), 20);
}

#[tokio::test]
async fn the_input_is_unit_the_argument_or_a_tuple() {
    let sum = Sum(0).spawn();
    sum.terminate(Terminate::Now).await;
    let () = sum.get().try_tell().unwrap_err().into_input();
    assert_eq!(sum.add(1).try_tell().unwrap_err().into_input(), 1);
    assert_eq!(sum.add_product(2, 3).try_tell().unwrap_err().into_input(), (2, 3));
}

#[tokio::test]
async fn a_generated_call_has_the_type_and_the_allocations_of_call() {
    let allocations = |send: fn(&SumHandle) -> Call<'_, Job<Sum, u64, u64>>| {
        let sum = Sum(0).spawn();
        allocation_counter::measure(|| (0..100).for_each(|_| send(&sum).try_tell().unwrap()))
    };
    let (generated, by_hand) =
        (allocations(|it| it.add(1)), allocations(|it| it.call(1, Sum::add)));
    assert_eq!(generated.count_total, by_hand.count_total);
    assert_eq!(generated.bytes_total, by_hand.bytes_total);
}

#[tokio::test]
async fn self_in_a_signature_is_the_actor() {
    assert_eq!(Sum(1).spawn().merge([Sum(2), Sum(3)]).await.unwrap(), Some(Sum(6)));
}

#[tokio::test]
async fn arguments_may_be_patterns_or_have_any_name() {
    let sum = Sum(5).spawn();
    assert_eq!(sum.patterns(Point { x: 1, y: 2 }, (4, 0), 0, 8).await.unwrap(), 15);
    assert_eq!(sum.names(1, 2, 3, 4, 5).await.unwrap(), [1, 2, 3, 4]);
    assert!(sum.r#match(5).await.unwrap());
}

#[tokio::test]
async fn static_references_and_callbacks_are_not_borrows() {
    let sum = Sum(5).spawn();
    assert_eq!(sum.statics("a", "a".into()).await.unwrap(), "a");
    assert_eq!(sum.callbacks(|n| n, Box::new(|n| n * 2)).await.unwrap(), 10);
}

#[tokio::test]
async fn a_job_that_never_returns_gives_infallible() {
    let results: [Result<Infallible, _>; 2] =
        [Sum(0).spawn().crash().await, Sum(0).spawn().crash_slowly().await];
    assert_eq!(results.map(|result| result.unwrap_err().kind()), [ErrorKind::Panicked; 2]);
}

#[tokio::test]
async fn a_job_may_have_the_name_of_one_of_our_methods() {
    #[derive(Actor)]
    struct Clash;

    macro_rules! jobs_named {
        ($($name:ident)*) => {
            #[workhive::jobs]
            impl Clash {
                $(pub fn $name(&self) -> &'static str { stringify!($name) })*
            }

            let clash = Clash.spawn();
            $(assert_eq!(clash.$name().await.unwrap(), stringify!($name));)*
            assert_eq!(Worker::name(&Clone::clone(&clash)), "Clash");
        };
    }
    jobs_named!(name call call_async clone submit spawn settings deref as_ref from eq fmt deferred);
}

#[derive(Actor)]
struct Gate<T>(Vec<Promise<T>>);

#[workhive::jobs]
impl<T: Clone + Send + 'static> Gate<T> {
    pub fn pass(&mut self) -> Reply<T> {
        let (promise, reply) = promise();
        self.0.push(promise);
        reply
    }

    pub async fn pass_slowly(&mut self) -> workhive::Reply<T> {
        yield_now().await;
        self.pass()
    }

    pub fn open(&mut self, value: T) {
        self.0.drain(..).for_each(|waiter| waiter.set(value.clone()));
    }
}

#[tokio::test]
async fn a_returned_reply_defers_the_answer() {
    let gate = Gate(Vec::new()).spawn();
    let (first, second) = (gate.pass().start(), gate.pass_slowly().start());
    gate.open(7).await.unwrap();
    assert_eq!((first.await.unwrap(), second.await.unwrap()), (7, 7));
}

#[tokio::test]
async fn another_type_named_reply_is_a_plain_result() {
    mod http {
        pub(super) struct Reply<T>(pub(super) T);
    }

    #[derive(Actor)]
    struct Server;

    #[workhive::jobs]
    impl Server {
        pub(self) fn get(&self) -> http::Reply<u16> {
            http::Reply(200)
        }
    }

    assert_eq!(Server.spawn().get().await.unwrap().0, 200);
}
