//! One `Result` in place of two, for a job that can fail.

use std::pin::Pin;
use std::task::{Context, Poll};

use super::future::Reply;
use crate::error::Error;
use crate::park;

/// The result of a job that returns a `Result<T, E>`, with a failure of the call converted into an
/// `E`. Made by [`Call::flatten`](crate::Call::flatten) and [`Reply::flatten`].
///
/// # Errors
///
/// The job's own error, or `E::from` the [`Error`] of a call that gave no result.
///
/// # Panics
///
/// If it is polled again after it has given its result.
///
/// # Cancel safety
///
/// The same as that of the call or reply. Awaiting `&mut flatten` is cancel safe.
#[derive(Debug)]
#[must_use = "this only gives the result if it is awaited"]
pub struct Flatten<F>(pub(crate) F);

impl<T, E: From<Error>> Reply<Result<T, E>> {
    /// Gives one `Result` in place of two: a failure of the job is converted into its error type.
    ///
    /// ```
    /// use workhive::{BoxError, Worker};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), BoxError> {
    /// let parser = Worker::spawn(());
    /// let reply = parser.execute("42", |_, text| text.parse::<u8>().map_err(BoxError::from));
    /// assert_eq!(reply.flatten().await?, 42);
    /// # Ok(()) }
    /// ```
    pub fn flatten(self) -> Flatten<Self> {
        Flatten(self)
    }
}

impl<T, E: From<Error>, F: Future<Output = Result<Result<T, E>, Error>> + Unpin> Flatten<F> {
    /// Blocks this thread until the result is there. It is for plain threads, `spawn_blocking` and
    /// sync jobs on thread workers.
    ///
    /// # Errors
    ///
    /// The same as awaiting it.
    ///
    /// # Panics
    ///
    /// If it would block a thread that drives async tasks, as tokio's `blocking_` methods do.
    #[track_caller]
    pub fn wait(self) -> Result<T, E> {
        park::wait(self.0)?
    }
}

impl<T, E: From<Error>, F: Future<Output = Result<Result<T, E>, Error>> + Unpin> Future
    for Flatten<F>
{
    type Output = Result<T, E>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T, E>> {
        Pin::new(&mut self.0).poll(cx).map(|result| result?)
    }
}
