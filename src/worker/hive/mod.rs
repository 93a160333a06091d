//! All the workers of one runtime, as users see them: the [`handle`], waiting until the workers are
//! [`quiet`], and their [`shutdown`].

mod handle;
mod quiet;
mod shutdown;

pub use handle::Hive;
pub use shutdown::{Shutdown, ShutdownReport};
