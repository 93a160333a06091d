//! Generic actors and generic jobs.

use std::fmt::Display;
use std::str::FromStr;

use tokio::task::yield_now;
use workhive::Actor;

trait Limited {
    const LIMIT: usize;
}

#[derive(Actor)]
struct Stack<H: Clone = u8, const N: usize = 2>
where
    Self: Limited,
{
    items: Vec<H>,
    #[cfg(not(test))]
    missing: Missing,
}

impl<T: Clone, const N: usize> Limited for Stack<T, N> {
    const LIMIT: usize = N;
}

#[workhive::jobs]
impl<T, const N: usize> Stack<T, N>
where
    T: Clone,
    Self: Limited,
{
    pub fn push(&mut self, item: T) -> Result<(), T> {
        if self.items.len() == Self::LIMIT {
            return Err(item);
        }
        self.items.push(item);
        Ok(())
    }

    pub async fn swap(&mut self, other: Self) -> Self {
        yield_now().await;
        std::mem::replace(self, other)
    }

    pub async fn top(&self) -> Option<T> {
        yield_now().await;
        self.items.last().cloned()
    }

    pub fn map<U>(&self, f: impl Fn(&T) -> U) -> Vec<U> {
        self.items.iter().map(f).collect()
    }

    pub async fn joined(&mut self, parts: impl IntoIterator<Item = impl Display>) -> String
    where
        T: Display,
    {
        let items = self.items.iter().map(T::to_string);
        items.chain(parts.into_iter().map(|part| part.to_string())).collect()
    }

    pub async fn parse<U: FromStr, const TIMES: usize>(&mut self, text: String) -> Option<U> {
        text.repeat(TIMES).parse().ok()
    }

    pub fn name_of<U: ?Sized>(&self) -> &'static str {
        std::any::type_name::<U>()
    }
}

#[workhive::jobs]
impl Stack {
    pub fn sum(&self) -> u8 {
        self.items.iter().sum()
    }
}

#[workhive::jobs]
impl<const N: usize> Stack<&str, N> {
    pub fn text(&self) -> String {
        self.items.concat()
    }
}

fn stack<T: Clone + Send + 'static>(items: Vec<T>) -> StackHandle<T> {
    Stack { items }.spawn()
}

#[tokio::test]
async fn an_actor_takes_parameters_defaults_and_where_clauses() {
    let stack: StackHandle = stack(vec![1]);
    assert_eq!(stack.push(2).await.unwrap(), Ok(()));
    assert_eq!(stack.push(3).await.unwrap(), Err(3));
    assert_eq!(stack.top().await.unwrap(), Some(2));
    assert_eq!(stack.swap(Stack { items: vec![] }).await.unwrap().items, [1, 2]);
}

#[tokio::test]
async fn a_block_may_cover_only_some_instances() {
    assert_eq!(stack(vec![1, 2]).sum().await.unwrap(), 3);
    assert_eq!(stack(vec!["a", "b"]).text().await.unwrap(), "ab");
}

#[tokio::test]
async fn a_job_may_be_generic() {
    let stack = stack(vec![1, 2]);
    assert_eq!(stack.parse::<u16, 3>("7".into()).await.unwrap(), Some(777));
    assert_eq!(stack.name_of::<str>().await.unwrap(), "str");
}

#[tokio::test]
async fn an_argument_may_be_impl_trait() {
    let (stack, offset) = (stack(vec![1, 2]), 10);
    assert_eq!(stack.map(move |n| n + offset).await.unwrap(), [11, 12]);
    assert_eq!(stack.joined(['a', 'b']).await.unwrap(), "12ab");
}

#[tokio::test]
async fn a_parameter_may_be_unsized_or_have_associated_types() {
    #[derive(Actor)]
    struct Source<I: Iterator + ?Sized>(Box<I>);

    #[workhive::jobs]
    impl<I: Iterator + ?Sized> Source<I> {
        pub fn pull(&mut self) -> Option<I::Item> {
            self.0.next()
        }
    }

    let source = Source::<dyn Iterator<Item = u8> + Send>(Box::new(4..)).spawn();
    assert_eq!(source.pull().await.unwrap(), Some(4));
}
