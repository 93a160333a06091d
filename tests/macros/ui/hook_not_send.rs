#[derive(workhive::Actor)]
#[actor(thread, on_start = Self::start)]
struct Local(std::rc::Rc<u8>);

impl Local {
    async fn start(&mut self) {}
}

fn main() {}
