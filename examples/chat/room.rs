//! A room passes each member's lines to all its members, and waits for none of them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::channel::mpsc::{self, Sender};
use workhive::{Actor, Registry, Terminate};

use super::connection::ConnectionHandle;

/// The rooms by name. A room ends once it has been empty for a minute.
pub(crate) fn registry() -> Registry<RoomHandle> {
    let rooms = Registry::new();
    rooms.set_idle_timeout(Duration::from_secs(60));
    rooms
}

#[derive(Actor, Default)]
pub(crate) struct Room {
    members: HashMap<String, ConnectionHandle>,
}

#[workhive::jobs]
impl Room {
    /// Gives the new member a sender for its lines, or `None` if the name is taken. The member
    /// leaves by dropping the sender.
    pub fn join(&mut self, name: String, member: ConnectionHandle) -> Option<Sender<String>> {
        if self.members.contains_key(&name) {
            return None;
        }
        self.members.insert(name.clone(), member);
        self.broadcast(format!("* {name} joined"));

        // With `keep_alive`, even a silent member keeps the room from its idle time-out.
        let (sender, lines) = mpsc::channel(1);
        let room = self.myself();
        let leave = room.call(name.clone(), Self::leave);
        let lines = lines.map(move |line| format!("{name}: {line}"));
        room.feed(lines).keep_alive().on_end(leave).attach(Self::broadcast);
        Some(sender)
    }

    fn leave(&mut self, name: String) {
        self.members.remove(&name);
        self.broadcast(format!("* {name} left"));
    }

    /// Disconnects a member whose mailbox is full, so that nobody misses a line without knowing.
    fn broadcast(&mut self, line: String) {
        let line = Arc::<str>::from(line);
        for member in self.members.values() {
            if member.write(line.clone()).try_tell().is_err() {
                member.terminate(Terminate::Now);
            }
        }
    }
}
