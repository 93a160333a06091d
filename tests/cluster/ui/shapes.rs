use workhive::Actor;

#[derive(Actor)]
#[actor(entity = "chat room")]
struct Room;

#[workhive::jobs(remote)]
impl Room {
    pub fn say(&mut self, _text: impl ToString) {}
}

#[derive(Actor)]
#[actor(entity = "stack")]
struct Stack<T>(Vec<T>);

#[derive(Actor)]
#[actor(entity = "mute")]
struct Mute;

#[derive(Actor)]
struct Plain;

fn misuse(cluster: &workhive::cluster::Cluster) {
    let _ = cluster.register(|_| Mute);
    let _ = cluster.entity::<Plain>("key");
}

fn main() {}
