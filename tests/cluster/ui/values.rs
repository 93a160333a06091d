use workhive::Actor;

struct Socket;

#[derive(Actor)]
#[actor(entity = "room")]
struct Room;

#[workhive::jobs(remote)]
impl Room {
    pub fn join(&mut self, _name: String, _socket: Socket) {}

    pub fn since(&self) -> std::time::Instant {
        std::time::Instant::now()
    }
}

fn main() {}
