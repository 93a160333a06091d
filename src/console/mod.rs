//! A web page that shows a hive's actors and a scheduler's work as they run.
//!
//! A [`Console`] is a `tower::Service`. Mount it at any path of a router:
//!
//! ```
//! use axum::Router;
//! use workhive::Hive;
//! use workhive::console::Console;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let router: Router = Router::new().nest_service("/ops", Console::new().hive(Hive::current()));
//! # }
//! ```
//!
//! Anyone who can reach that path can read it, so put it behind the application's login, or give it
//! a hook that [authorises](Console::authorize) each request. A program without a router can
//! [`bind`](Console::bind) it to a port of its own.

// A request goes from `server`, if the console stands alone, to `service`, which asks `guard`
// whether to answer it. The answer is one of the files in `page/`, or JSON from `work` or `actors`,
// which viewers share through `readings`.
mod actors;
mod guard;
mod handle;
mod params;
mod readings;
mod response;
mod server;
mod service;
#[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
mod work;

pub use handle::{Console, Permission};
pub use server::Server;
