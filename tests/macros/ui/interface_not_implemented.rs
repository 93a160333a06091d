use workhive::Actor;

#[workhive::interface]
trait Storage {
    fn len(&self) -> usize;
}

#[derive(Actor)]
struct Printer;

fn main() {
    let _: StorageHandle = Printer.spawn().into();
}
