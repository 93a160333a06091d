//! The error that hands an unsent input back.

use std::fmt;

use crate::error::{Error, ErrorKind};

/// [`Call::try_tell`](crate::Call::try_tell) did not queue the job. It holds the input.
pub struct Refused<I> {
    pub(super) error: Error,
    pub(super) input: I,
}

impl<I> Refused<I> {
    /// [`ErrorKind::Full`] or [`ErrorKind::Terminated`].
    pub fn kind(&self) -> ErrorKind {
        self.error.kind()
    }

    /// Which worker refused, and why.
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// Gives the input back.
    pub fn into_input(self) -> I {
        self.input
    }
}

impl<I> From<Refused<I>> for Error {
    fn from(refused: Refused<I>) -> Self {
        refused.error
    }
}

impl<I> fmt::Display for Refused<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<I> fmt::Debug for Refused<I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refused").field("error", &self.error).finish_non_exhaustive()
    }
}

impl<I> std::error::Error for Refused<I> {}
