//! Actors for async Rust services, on tokio.
