#![deny(unused_must_use)]

use workhive::sync::{KeyedLock, MutexLock};

fn main() {
    MutexLock::new(0).with_lock(|n| *n += 1);
    KeyedLock::new().lock(1).wait();
}
