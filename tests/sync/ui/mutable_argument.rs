use std::cell::RefCell;
use workhive::sync::{AtomicReference, Freeze};

#[derive(Freeze)]
struct Wrapper<T>(T);

fn main() {
    AtomicReference::new(Wrapper(RefCell::new(0_u8)));
}
