use serde::{Deserialize, Serialize};
use workhive::scheduler::Work;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "mail.send")]
struct SendMail<T>(T);

#[derive(Work, Serialize, Deserialize)]
#[work(id = "mail.batch")]
struct Batch<const N: usize>;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "mail.borrow")]
struct Borrowing<'a>(&'a str);

fn main() {}
