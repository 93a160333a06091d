#[derive(workhive::Actor)]
#[actor(on_stop = Self::stop)]
struct Counter;

impl Counter {
    fn stop(&mut self, _: workhive::Exit) {}
}

fn main() {}
