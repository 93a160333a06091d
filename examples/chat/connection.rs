//! One client. Its first line names a room and itself, and the later ones go to that room.

use std::io;
use std::sync::Arc;

use futures::SinkExt;
use futures::channel::mpsc::Sender;
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;
use tokio_util::codec::{FramedRead, FramedWrite, LinesCodec};
use workhive::{Actor, BoxError, Registry};

use super::lines::{Line, Lines};
use super::room::{Room, RoomHandle};

/// Starts an actor that lives until the client's lines end and it has left its room.
pub(crate) fn serve(socket: TcpStream, rooms: Registry<RoomHandle>) {
    let (input, output) = socket.into_split();
    let output = FramedWrite::new(output, LinesCodec::new());
    let connection = Connection { output, rooms, room: None }.spawn();
    connection
        .feed(FramedRead::new(input, Lines::new()))
        .keep_alive()
        .on_end(connection.leave())
        .attach_async(Connection::read);
}

/// The capacity is how many lines may wait for a slow client.
#[derive(Actor)]
#[actor(capacity = 1024, on_start = Self::greet)]
pub(crate) struct Connection {
    output: FramedWrite<OwnedWriteHalf, LinesCodec>,
    rooms: Registry<RoomHandle>,
    room: Option<Sender<String>>,
}

#[workhive::jobs]
impl Connection {
    /// Waits until the socket takes the line, which holds up only this actor.
    pub async fn write(&mut self, line: Arc<str>) {
        if self.output.send(line).await.is_err() {
            self.quit();
        }
    }

    pub fn leave(&mut self) {
        self.room = None;
    }

    async fn greet(&mut self) {
        self.write("* type a room and your name, such as: lobby ada".into()).await;
    }

    async fn read(&mut self, line: io::Result<Line>) {
        let Ok(line) = line else { return self.quit() };
        if let Err(error) = self.act_on(line).await {
            self.write(format!("! {error}").into()).await;
        }
    }

    async fn act_on(&mut self, line: Line) -> Result<(), BoxError> {
        match &mut self.room {
            Some(room) => room.send(line?).await?,
            None => self.room = Some(self.join(&line?).await?),
        }
        Ok(())
    }

    async fn join(&self, line: &str) -> Result<Sender<String>, BoxError> {
        let (room, name) = line
            .split_once(' ')
            .filter(|(room, name)| is_word(room) && is_word(name))
            .ok_or("type a room and your name, each of 1 to 20 letters or digits")?;
        let room = self.rooms.get_or_spawn(room, || Room::default().spawn()).await;
        let sender = room.join(name.into(), self.myself()).await?;
        sender.ok_or_else(|| format!("the name {name} is taken").into())
    }
}

fn is_word(text: &str) -> bool {
    (1..=20).contains(&text.chars().count()) && text.chars().all(char::is_alphanumeric)
}
