//! Pools of actors: choosing a member, resizing, and the order of each key's jobs.

mod key_order;
mod members;
