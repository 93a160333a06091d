use workhive::{Message, Recipient, Worker};

#[derive(Message)]
struct Step;

fn main() {
    let (worker, step) = (Worker::spawn(0_u32), 1);
    Recipient::new(&worker, move |sum, Step| *sum += step);
}
