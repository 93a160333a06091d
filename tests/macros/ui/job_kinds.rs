use workhive::Access;

#[derive(workhive::Actor)]
struct Cache;

#[workhive::jobs]
impl Cache {
    #[job(concurrent = 8)]
    pub async fn borrows(&mut self) {}

    #[job(concurrent = 8)]
    pub async fn has_no_access(_key: u8) {}

    #[job(concurrent = 8)]
    pub fn is_sync(_: Access<Self>) {}

    #[job(concurrent = 0)]
    pub async fn has_no_room(_: Access<Self>) {}

    #[job(concurrent)]
    pub async fn has_no_limit(_: Access<Self>) {}

    #[job(parallel = 8)]
    pub async fn is_misspelt(_: Access<Self>) {}

    #[job]
    pub async fn is_ordinary(&self) {}
}

#[derive(workhive::Actor)]
#[actor(local_hooks)]
struct OnATask;

fn main() {}
