#[derive(workhive::Actor)]
struct Counter(std::cell::Cell<u8>);

#[workhive::jobs]
impl Counter {
    pub async fn get(&self) -> u8 {
        self.0.get()
    }

    pub async fn hold(&mut self) {
        let _shared = std::rc::Rc::new(0);
        std::future::ready(()).await;
    }
}

fn main() {}
