use serde::{Deserialize, Serialize};
use workhive::scheduler::Work;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "sweep", retries = 3)]
struct Unknown;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "one", id = "two")]
struct Repeated;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "name", output = &str)]
struct BorrowedOutput;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "names", output = Vec<&'static str>)]
struct StaticOutput;

fn main() {}
