use std::borrow::Cow;

use workhive::Actor;

#[derive(Actor)]
struct Notes(String);

#[workhive::jobs]
impl Notes {
    pub fn push(&mut self, _line: &str, _other: &str) {}

    pub async fn extend(&mut self, _bytes: Option<&[u8]>) {}

    pub fn fill<'a>(&self, _out: &'a mut String) {}

    pub fn set(&mut self, _text: Cow<'_, str>) {}

    pub fn text(&self) -> &String {
        &self.0
    }
}

async fn callers_raise_no_error(notes: NotesHandle, line: String) -> Result<usize, workhive::Error> {
    notes.push(&line, &line).tell().await?;
    Ok(notes.text().await?.len())
}

fn main() {
    let _ = callers_raise_no_error(Notes(String::new()).spawn(), String::new());
}
