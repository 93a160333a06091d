//! `#[derive(Actor)]`, `#[jobs]` and `#[derive(Message)]`, as a user writes them.

mod attributes;
mod compile_fail;
mod concurrent;
mod generics;
mod handle;
mod hooks;
pub mod hygiene;
mod interface;
mod jobs;
mod message;
mod modules;
mod settings;
mod unread_errors;
