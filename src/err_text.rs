//! The text of an `Err` in an output whose type is generic.
//!
//! The code that drops a tell's output knows its type only as `O`, so it cannot tell a `Result`
//! from any other value. The macros see the concrete type. They emit a call of [`Register`], which
//! files a [`Describer`] under that type's `TypeId`, and [`text_of_err`] looks the describer up.

use std::any::{Any, TypeId, type_name};
use std::error::Error as StdError;
use std::fmt::{Debug, Display, Write};
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::OnceLock;
use std::{io, iter};

use crate::error::{BoxError, Error, catch};

/// An error that is its own source must not hang the worker.
const MAX_SOURCES: usize = 32;

/// The error's text, if `output` is an `Err` of a registered or common type. For an `O` that is not
/// a `Result`, the optimizer removes the whole call.
#[inline]
pub(crate) fn text_of_err<O: 'static>(output: &O) -> Option<String> {
    let sample = type_name::<Result<(), ()>>();
    if !type_name::<O>().starts_with(&sample[..sample.len() - "(), ()>".len()]) {
        return None;
    }
    let describe = match best_describer::<O>() {
        Some(describer) if describer.detail > Detail::TypeName => describer.describe,
        other => common_describer::<O>().or(other.map(|describer| describer.describe))?,
    };
    catch(|| describe(output)).unwrap_or_else(|_| Some("(formatting the error panicked)".into()))
}

/// Gives the error's text, or `None` for an `Ok`.
type Describe = fn(&dyn Any) -> Option<String>;

/// The outputs that need no macro, so that plain closures are covered too.
#[inline]
fn common_describer<O: 'static>() -> Option<Describe> {
    let common: [(TypeId, Describe); 5] = [
        (TypeId::of::<Result<(), Error>>(), with_sources::<(), Error>),
        (TypeId::of::<io::Result<()>>(), with_sources::<(), io::Error>),
        (TypeId::of::<Result<(), BoxError>>(), with_boxed_sources::<(), BoxError>),
        (TypeId::of::<Result<(), String>>(), displayed::<(), String>),
        (TypeId::of::<Result<(), &str>>(), displayed::<(), &str>),
    ];
    common.into_iter().find(|(id, _)| *id == TypeId::of::<O>()).map(|(_, describe)| describe)
}

/// How much a describer can say. Generic code may know less about a type than other code does, so
/// one type can have several describers.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Detail {
    TypeName,
    Debug,
    Display,
    Sources,
}

/// A node of a list that only grows, so that a look-up takes no lock and writes nothing.
struct Describer {
    output: TypeId,
    detail: Detail,
    describe: Describe,
    next: Link,
}

type Link = OnceLock<Box<Describer>>;

/// The list that holds the describers of `O`. The length of a type's name serves as a hash that is
/// known at compile time.
#[inline]
fn list_for<O>() -> &'static Link {
    static LISTS: [Link; 64] = [const { OnceLock::new() }; 64];
    &LISTS[type_name::<O>().len() % LISTS.len()]
}

#[inline]
fn best_describer<O: 'static>() -> Option<&'static Describer> {
    iter::successors(list_for::<O>().get(), |describer| describer.next.get())
        .filter(|describer| describer.output == TypeId::of::<O>())
        .max_by_key(|describer| describer.detail)
        .map(Box::as_ref)
}

/// Adds a describer of `O`, unless the list has one with as much detail.
#[inline]
fn register<O: 'static>(detail: Detail, describe: Describe) {
    let (output, mut link) = (TypeId::of::<O>(), list_for::<O>());
    loop {
        let new = || Box::new(Describer { output, detail, describe, next: Link::new() });
        let describer = link.get_or_init(new);
        if describer.output == output && describer.detail >= detail {
            return;
        }
        link = &describer.next;
    }
}

fn err<T: 'static, E: 'static>(output: &dyn Any) -> Option<&E> {
    output.downcast_ref::<Result<T, E>>()?.as_ref().err()
}

fn with_sources<T: 'static, E: StdError + 'static>(output: &dyn Any) -> Option<String> {
    err::<T, E>(output).map(|error| join_sources(error.to_string(), error.source()))
}

fn with_boxed_sources<T: 'static, E>(output: &dyn Any) -> Option<String>
where
    E: Display + Deref<Target: StdError> + 'static,
{
    err::<T, E>(output).map(|error| join_sources(error.to_string(), (**error).source()))
}

fn displayed<T: 'static, E: Display + 'static>(output: &dyn Any) -> Option<String> {
    err::<T, E>(output).map(E::to_string)
}

fn debugged<T: 'static, E: Debug + 'static>(output: &dyn Any) -> Option<String> {
    err::<T, E>(output).map(|error| format!("{error:?}"))
}

fn named<T: 'static, E: 'static>(output: &dyn Any) -> Option<String> {
    err::<T, E>(output).map(|_| format!("an error of type `{}`", type_name::<E>()))
}

/// Appends each source to `text`, except a source that the error before it has already quoted.
fn join_sources(mut text: String, first: Option<&(dyn StdError + 'static)>) -> String {
    for source in iter::successors(first, |&source| source.source()).take(MAX_SOURCES) {
        let source = source.to_string();
        if !text.ends_with(&source) {
            let _ = write!(text, ": {source}");
        }
    }
    text
}

/// Stands for a job's output type in a call of [`Register`].
#[derive(Debug)]
pub struct OutputType<O>(pub PhantomData<O>);

/// Registers a describer for an output type, if that is a `Result`.
///
/// It is called as `(&&&&&&OutputType::<O>(PhantomData)).register_output()`. Method resolution
/// removes one `&` at a time, and so picks the first impl below whose bounds hold.
pub trait Register {
    /// Does nothing for a type that is not a `Result`.
    #[inline(always)]
    fn register_output(&self) {}
}

impl<T: 'static, E: StdError + 'static> Register for &&&&&OutputType<Result<T, E>> {
    #[inline]
    fn register_output(&self) {
        register::<Result<T, E>>(Detail::Sources, with_sources::<T, E>);
    }
}

/// `Box<dyn Error>`, `anyhow::Error` and the like are not errors themselves, but deref to one.
impl<T: 'static, E> Register for &&&&OutputType<Result<T, E>>
where
    E: Display + Deref<Target: StdError> + 'static,
{
    #[inline]
    fn register_output(&self) {
        register::<Result<T, E>>(Detail::Sources, with_boxed_sources::<T, E>);
    }
}

impl<T: 'static, E: Display + 'static> Register for &&&OutputType<Result<T, E>> {
    #[inline]
    fn register_output(&self) {
        register::<Result<T, E>>(Detail::Display, displayed::<T, E>);
    }
}

impl<T: 'static, E: Debug + 'static> Register for &&OutputType<Result<T, E>> {
    #[inline]
    fn register_output(&self) {
        register::<Result<T, E>>(Detail::Debug, debugged::<T, E>);
    }
}

impl<T: 'static, E: 'static> Register for &OutputType<Result<T, E>> {
    #[inline]
    fn register_output(&self) {
        register::<Result<T, E>>(Detail::TypeName, named::<T, E>);
    }
}

impl<O> Register for OutputType<O> {}
