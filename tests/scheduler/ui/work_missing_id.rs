use serde::{Deserialize, Serialize};
use workhive::scheduler::Work;

#[derive(Work, Serialize, Deserialize)]
struct NoAttribute;

#[derive(Work, Serialize, Deserialize)]
#[work(output = u8)]
struct OnlyOutput;

fn main() {}
