#[derive(workhive::Actor)]
struct Local(std::rc::Rc<u8>);

fn main() {}
