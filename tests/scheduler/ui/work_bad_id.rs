use serde::{Deserialize, Serialize};
use workhive::scheduler::Work;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "")]
struct Empty;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "send invoice")]
struct Space;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "facturé")]
struct NotAscii;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa\
             aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa")]
struct TooLong;

#[derive(Work, Serialize, Deserialize)]
#[work(id = sweep)]
struct Unquoted;

fn main() {}
