use workhive::sync::{AtomicReference, Freeze, MutexLock};

#[derive(Freeze)]
struct Config {
    hits: MutexLock<u64>,
    limit: AtomicReference<u64>,
}

fn main() {}
