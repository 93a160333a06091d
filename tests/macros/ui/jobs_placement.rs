#[derive(workhive::Actor)]
struct Counter;

#[workhive::jobs]
impl Clone for Counter {
    fn clone(&self) -> Self {
        Self
    }
}

#[workhive::jobs]
fn free() {}

#[workhive::jobs(name = "counter")]
impl Counter {}

fn main() {
    let _ = Counter.clone();
    free();
}
