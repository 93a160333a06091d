use std::cell::Cell;
use std::collections::HashMap;
use workhive::sync::Freeze;

#[derive(Freeze)]
struct Index<T>(T, HashMap<String, Vec<Option<(u8, Cell<T>)>>>);

fn main() {}
