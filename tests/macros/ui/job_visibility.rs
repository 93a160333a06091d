mod counter {
    #[derive(workhive::Actor)]
    pub struct Counter;

    #[workhive::jobs]
    impl Counter {
        pub(self) fn restricted(&self) {}

        fn private(&self) {}
    }
}

fn outside(counter: counter::CounterHandle) {
    let _ = counter.restricted();
    let _ = counter.private();
}

fn main() {}
