use serde::{Deserialize, Serialize};
use workhive::Actor;

#[derive(Actor, Serialize, Deserialize)]
#[actor(durable)]
struct Nameless;

#[derive(Actor, Serialize, Deserialize)]
#[actor(entity = "resumes", durable, on_panic = Resume)]
struct Resumes;

#[derive(Actor)]
#[actor(entity = "volatile", version = 2)]
struct Volatile;

#[derive(Actor)]
#[actor(entity = "unstorable", durable)]
struct Unstorable;

fn main() {}
