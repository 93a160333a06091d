use workhive::Actor;

#[derive(Actor)]
struct Parser<'a>(&'a str);

#[workhive::jobs]
impl Parser<'_> {
    pub fn len(&self) -> usize {
        self.0.len()
    }
}

fn main() {
    let _ = Parser("text").spawn().len();
}
