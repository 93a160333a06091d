//! Actors for async Rust services, on tokio.

pub mod sync;

#[cfg(doctest)]
#[doc = include_str!("../docs/shared-state.md")]
struct SharedStateGuide;
