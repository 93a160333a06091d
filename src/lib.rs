//! Actors for async Rust services, on tokio.

pub mod sync;
