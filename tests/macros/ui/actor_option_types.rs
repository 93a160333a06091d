use workhive::Actor;

#[derive(Actor)]
#[actor(warn_after = 5)]
struct Seconds;

#[derive(Actor)]
#[actor(capacity = "8")]
struct Quoted;

fn main() {}
