#[derive(workhive::Actor)]
#[actor(on_start = Self::start, on_stop = Self::stop)]
struct Counter;

impl Counter {
    fn start(&mut self) -> bool {
        true
    }

    async fn stop(&mut self) -> Result<u8, String> {
        Ok(0)
    }
}

fn main() {}
