use workhive::{Handler, Message};

#[derive(Message)]
struct Borrowing<'a>(&'a str);

#[derive(Message)]
#[message(reply = &str)]
struct BorrowedReply;

#[derive(Message)]
#[message(result = u8)]
struct Unknown;

#[derive(Message)]
#[message(reply = "u8")]
struct Quoted;

#[derive(Message)]
#[message(reply = u8, reply = u16)]
struct Repeated;

struct HandlersRaiseNoError;

impl Handler<Quoted> for HandlersRaiseNoError {
    async fn handle(&mut self, _: Quoted) -> u8 {
        0
    }
}

fn main() {}
