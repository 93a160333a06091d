use workhive::Actor;

#[derive(Actor)]
#[actor(on_start = "Self::start")]
struct Quoted;

#[derive(Actor)]
#[actor(on_stop = Self::stop())]
struct Called;

fn main() {}
