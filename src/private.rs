//! What the macros' expansions call. None of it is public API.
//!
//! A derive sees only the path of a hook. The traits here have an impl for each shape that a hook
//! may have, told apart by a `Shape` parameter, and inference picks the one that fits.

use std::future::{Ready, ready};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;
use send_wrapper::SendWrapper;

pub use crate::actor::interface::{
    any_worker, call_erased, call_erased_async, call_erased_concurrent,
};
pub use crate::err_text::{OutputType, Register};
use crate::error::BoxError;

type HookResult = Result<(), BoxError>;

/// Returns `future` unchanged. If it is not `Send`, the compiler's error here shows the value that
/// is the cause.
#[inline(always)]
pub fn job_future<F: Future + Send>(future: F) -> F {
    future
}

/// Does not compile unless the actor is `Send`. This error shows the field that is the cause, which
/// the error for the `Host` bound does not.
pub fn actor_on_a_task<A: Send>() {}

/// Does not compile unless `H` is `OnThread`.
pub fn actor_on_a_thread<H: StaysOnAThread>() {}

/// Implemented for `OnThread`.
#[diagnostic::on_unimplemented(
    message = "a local job needs an actor that stays on one thread",
    label = "this job is `local`",
    note = "add `#[actor(thread)]` to the actor, or remove `local`"
)]
pub trait StaysOnAThread {}

#[diagnostic::do_not_recommend]
impl StaysOnAThread for crate::actor::OnThread {}

/// Has no impls: it exists for its error message.
#[diagnostic::on_unimplemented(
    message = "this function takes an `Access`, but is not marked as a job",
    label = "not a job",
    note = "put `#[job(concurrent = 64)]`, or another limit, on the function"
)]
pub trait MarkedAsAJob {}

/// Calls a hook with the arguments that it takes.
pub fn call_hook<'a, 'c, A, C, Shape, R>(
    hook: impl Hook<'a, 'c, A, C, Shape, R>,
    actor: &'a mut A,
    cause: &'c C,
) -> R {
    hook.call(actor, cause)
}

/// Makes a future of what a hook returned. For a sync hook that future holds no actor, so it is
/// always `Send`.
pub fn finish_hook<Shape, R: Returned<Shape>>(returned: R) -> R::Future {
    returned.finish()
}

/// As [`finish_hook`], for a future that need not be `Send`. It panics on any other thread.
pub fn finish_local_hook<Shape, R: Returned<Shape>>(
    returned: R,
) -> impl Future<Output = HookResult> + Send {
    SendWrapper::new(returned.finish())
}

/// A function of an actor `A` and perhaps a cause `C`, which returns an `R`.
#[diagnostic::on_unimplemented(
    message = "this function cannot be a hook of this actor",
    label = "takes the wrong arguments",
    note = "a hook takes `&self` or `&mut self`; `on_stop` may also take `&Exit`, and `after_panic` `&Error`"
)]
pub trait Hook<'a, 'c, A, C, Shape, R> {
    fn call(self, actor: &'a mut A, cause: &'c C) -> R;
}

impl<'a, A: 'a, C, R, F: FnOnce(&'a A) -> R> Hook<'a, '_, A, C, fn(&()), R> for F {
    fn call(self, actor: &'a mut A, _: &C) -> R {
        self(actor)
    }
}

impl<'a, A: 'a, C, R, F: FnOnce(&'a mut A) -> R> Hook<'a, '_, A, C, fn(&mut ()), R> for F {
    fn call(self, actor: &'a mut A, _: &C) -> R {
        self(actor)
    }
}

impl<'a, 'c, A: 'a, C: 'c, R, F> Hook<'a, 'c, A, C, fn(&(), ()), R> for F
where
    F: FnOnce(&'a A, &'c C) -> R,
{
    fn call(self, actor: &'a mut A, cause: &'c C) -> R {
        self(actor, cause)
    }
}

impl<'a, 'c, A: 'a, C: 'c, R, F> Hook<'a, 'c, A, C, fn(&mut (), ()), R> for F
where
    F: FnOnce(&'a mut A, &'c C) -> R,
{
    fn call(self, actor: &'a mut A, cause: &'c C) -> R {
        self(actor, cause)
    }
}

/// An [`Outcome`], or a future of one.
#[diagnostic::on_unimplemented(
    message = "a hook cannot return `{Self}`",
    label = "returns the wrong type",
    note = "a hook, sync or async, returns `()` or `Result<(), E>` where `E: Into<BoxError>`"
)]
pub trait Returned<Shape> {
    type Future: Future<Output = HookResult>;

    fn finish(self) -> Self::Future;
}

impl<R: Outcome> Returned<Ready<()>> for R {
    type Future = Ready<HookResult>;

    fn finish(self) -> Self::Future {
        ready(self.into_result())
    }
}

impl<F: Future<Output: Outcome>> Returned<Finishing<()>> for F {
    type Future = Finishing<F>;

    fn finish(self) -> Self::Future {
        Finishing { hook: self }
    }
}

/// How a hook can end.
pub trait Outcome {
    fn into_result(self) -> HookResult;
}

impl Outcome for () {
    fn into_result(self) -> HookResult {
        Ok(())
    }
}

impl<E: Into<BoxError>> Outcome for Result<(), E> {
    fn into_result(self) -> HookResult {
        self.map_err(Into::into)
    }
}

pin_project! {
    #[derive(Debug)]
    pub struct Finishing<F> {
        #[pin]
        hook: F,
    }
}

impl<F: Future<Output: Outcome>> Future for Finishing<F> {
    type Output = HookResult;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<HookResult> {
        self.project().hook.poll(cx).map(Outcome::into_result)
    }
}

/// Pairs the function that the user named as a hook with the `Actor` method of the same name, to
/// check that the two differ.
///
/// If the actor has no visible `on_start` of its own, `Self::on_start` is the trait's method, which
/// would call itself. `F` and `G` are then one type, so the inherent `hook` is chosen over
/// [`Distinct::hook`], and its bound fails to compile.
#[derive(Debug)]
pub struct HookOrTraitMethod<F, G>(pub F, pub G);

impl<F> HookOrTraitMethod<F, F> {
    pub fn hook<A>(self) -> fn(&mut A)
    where
        F: OwnMethod,
    {
        |_| ()
    }
}

/// Gives the user's hook, if the two functions in a [`HookOrTraitMethod`] differ.
pub trait Distinct<F> {
    fn hook(self) -> F;
}

impl<F, G> Distinct<F> for HookOrTraitMethod<F, G> {
    fn hook(self) -> F {
        self.0
    }
}

/// Has no impls: it exists for its error message.
#[diagnostic::on_unimplemented(
    message = "the actor has no method of this name that is visible here",
    label = "this is the method of the trait `Actor`, which would call itself",
    note = "write the hook in an `impl` block of the actor; in another module, make it `pub(crate)`"
)]
pub trait OwnMethod {}

/// Expands to its items, which name `workhive::cluster`, or to an error that names the feature.
#[cfg(feature = "cluster")]
#[doc(hidden)]
#[macro_export]
macro_rules! __with_the_cluster_feature {
    ($($items:tt)*) => { $($items)* };
}

#[cfg(not(feature = "cluster"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __with_the_cluster_feature {
    ($($items:tt)*) => {
        ::core::compile_error!("entities need workhive's cargo feature `cluster`");
    };
}
