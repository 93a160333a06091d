//! All the workers of one runtime, as users see them: the [`handle`], waiting until the workers are
//! [`quiet`], a `sample` of each for the console, and their [`shutdown`]. The data behind them is `core::HiveInner`. Nothing else in
//! `worker` may use this module, except `dispatch` and `main_thread`.

mod handle;
mod quiet;
#[cfg(feature = "console")]
mod sample;
mod shutdown;

pub use handle::Hive;
#[cfg(feature = "console")]
pub(crate) use sample::Sample;
pub use shutdown::{Shutdown, ShutdownOptions, ShutdownReport};
