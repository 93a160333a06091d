#[derive(workhive::Actor)]
#[actor(on_start = Self::on_start)]
struct Counter;

fn main() {}
