//! Opening a scheduler (schemas, passwords, TLS), giving it a pool, and shutting it down.

mod opening;
mod passwords;
mod pools;
mod shutdowns;
mod tls;
mod urls;
