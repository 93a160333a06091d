use std::rc::Rc;

use workhive::Access;

#[derive(workhive::Actor)]
struct Cache(String);

#[workhive::jobs]
impl Cache {
    #[job(local)]
    pub async fn is_on_a_task(&self) {}

    #[job(concurrent = 8)]
    pub async fn is_not_send(_: Access<Self>) {
        let _held = Rc::new(0);
        tokio::task::yield_now().await;
    }

    #[job(concurrent = 8)]
    pub async fn keeps_a_borrow(this: Access<Self>) -> usize {
        let text = this.with(|cache| cache.0.as_str());
        tokio::task::yield_now().await;
        text.len()
    }
}

fn main() {}
