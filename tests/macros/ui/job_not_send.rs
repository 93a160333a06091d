use std::rc::Rc;

#[derive(workhive::Actor)]
struct Counter;

#[workhive::jobs]
impl Counter {
    pub fn give(&self, _shared: Rc<u8>) {}

    pub fn take(&self) -> Rc<u16> {
        Rc::new(0)
    }
}

fn main() {}
