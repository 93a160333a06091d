use workhive::Access;

#[derive(workhive::Actor)]
struct Cache;

#[workhive::jobs]
impl Cache {
    pub async fn get(_: Access<Self>, _key: u8) {}
}

#[workhive::interface]
trait Origin {
    async fn fetch(this: Access<Self>);
}

async fn callers(cache: CacheHandle, origin: OriginHandle) {
    cache.get(1).await.unwrap();
    origin.fetch().await.unwrap();
}

fn main() {}
