//! All the workers of one runtime, as users see them: the [`handle`], waiting until the workers are
//! [`quiet`], and their [`shutdown`]. The data behind them is `core::HiveInner`. Nothing else in
//! `worker` may use this module, except `dispatch` and `main_thread`.

mod handle;
mod quiet;
mod shutdown;

pub use handle::Hive;
pub use shutdown::{Shutdown, ShutdownOptions, ShutdownReport};
