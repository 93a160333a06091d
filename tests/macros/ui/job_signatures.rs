#[derive(workhive::Actor)]
struct Counter(u8);

#[workhive::jobs]
impl Counter {
    pub fn finish(self) {}

    pub fn share(self: std::sync::Arc<Self>) {}

    pub fn forever(&'static self) {}

    pub unsafe fn poke(&mut self) {}

    pub fn range(&self) -> impl Iterator<Item = u8> {
        0..self.0
    }
}

fn main() {}
