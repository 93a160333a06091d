#[workhive::interface]
trait Storage {
    async fn borrows(&mut self, key: &str);
    fn consumes(self);
    fn generic<T>(&self, value: T);
    fn opaque(&self, key: impl Into<String>);
    fn copy(&self) -> Box<Self>;
    #[job(local)]
    async fn local(&self);
    #[job(concurrent = 8)]
    async fn concurrent(&self);
    fn fine(&self) -> u8;
}

async fn callers_get_no_errors_of_their_own(storage: StorageHandle) {
    storage.borrows("key").await.unwrap();
    storage.generic(1).tell().await.unwrap();
    storage.fine().await.unwrap();
}

fn main() {}
