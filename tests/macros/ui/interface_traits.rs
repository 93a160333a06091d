#[workhive::interface]
struct NotATrait;

#[workhive::interface]
trait Source<K> {
    type Item;

    async fn next(&mut self, key: K) -> Self::Item;
}

#[workhive::interface]
trait Borrowing<'a> {}

#[workhive::interface(name = Other)]
trait Misspelled {}

async fn callers_get_no_errors_of_their_own(source: SourceHandle<u8>) {
    source.next(1).await.unwrap();
}

fn main() {}
