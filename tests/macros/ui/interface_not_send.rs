use std::rc::Rc;

#[workhive::interface]
trait Storage {
    fn put(&mut self, value: Rc<u8>);
    async fn flush(&mut self);
}

struct Disk;

impl Storage for Disk {
    fn put(&mut self, _: Rc<u8>) {}

    async fn flush(&mut self) {
        let held = Rc::new(0);
        std::future::ready(()).await;
        drop(held);
    }
}

fn main() {}
