use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use workhive::sync::Freeze;

#[derive(Freeze)]
enum Limit {
    Fixed(u64),
    Live { value: Arc<AtomicU64> },
}

fn main() {}
