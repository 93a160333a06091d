use std::sync::Mutex;
use workhive::sync::Freeze;

#[derive(Freeze)]
struct Config {
    name: String,
    hits: Mutex<u64>,
}

// Neither a type that holds `Config` nor a use of it repeats the error.
#[derive(Freeze)]
struct App(Config);

fn main() {
    let _ = |app: App| app.to_immutable();
}
