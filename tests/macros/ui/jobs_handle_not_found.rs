mod state {
    #[derive(workhive::Actor)]
    pub struct Counter;
}

use state::Counter;

#[workhive::jobs]
impl Counter {
    pub fn one(&self) {}

    pub async fn two(&self) {}
}

fn main() {}
