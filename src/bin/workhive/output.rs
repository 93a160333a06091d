//! Standard output and standard error. Colours are left out unless the output is a terminal and
//! `NO_COLOR` is unset.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use anstream::AutoStream;
use clap::builder::styling::{AnsiColor, Style};
use serde::Serialize;
use workhive::scheduler::WorkState;

use crate::text::escaped;
use crate::{Result, json, secrets};

pub(crate) const PLAIN: Style = Style::new();
pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const RED: Style = AnsiColor::Red.on_default();
pub(crate) const YELLOW: Style = AnsiColor::Yellow.on_default();

pub(crate) fn style_of(state: WorkState) -> Style {
    match state {
        WorkState::Running => AnsiColor::Cyan.on_default(),
        WorkState::Succeeded => AnsiColor::Green.on_default(),
        WorkState::Backoff => YELLOW,
        WorkState::Failed => RED,
        _ => PLAIN,
    }
}

pub(crate) struct Output {
    stdout: BufWriter<StdoutLock<'static>>,
    has_colours: bool,
    pub(crate) is_json: bool,
}

impl Output {
    pub(crate) fn new(is_json: bool) -> Self {
        let has_colours = AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        Self { stdout: BufWriter::new(io::stdout().lock()), has_colours, is_json }
    }

    /// Writes part of a line. `text` may be stored text.
    pub(crate) fn part(&mut self, style: Style, text: &str) -> Result {
        let style = if self.has_colours { style } else { PLAIN };
        Ok(write!(self.stdout, "{style}{}{style:#}", escaped(text))?)
    }

    pub(crate) fn line(&mut self, style: Style, text: &str) -> Result {
        self.part(style, text)?;
        self.own_text("\n")
    }

    /// Writes text as it is, so none of it may come from the store.
    pub(crate) fn own_text(&mut self, text: &str) -> Result {
        Ok(self.stdout.write_all(text.as_bytes())?)
    }

    pub(crate) fn json(&mut self, value: &impl Serialize) -> Result {
        Ok(writeln!(self.stdout, "{}", json::on_one_line(&serde_json::to_string(value)?))?)
    }

    /// Says what a command did: as `value` for a script, and as `sentence` for a person.
    pub(crate) fn outcome(&mut self, value: serde_json::Value, sentence: &str) -> Result {
        if self.is_json { self.json(&value) } else { self.line(PLAIN, sentence) }
    }

    pub(crate) fn flush(&mut self) -> Result {
        Ok(self.stdout.flush()?)
    }
}

/// Standard error, for whole messages from elsewhere. It masks passwords, and escapes every control
/// character but the line break.
pub(crate) struct Stderr;

impl Write for Stderr {
    fn write(&mut self, message: &[u8]) -> io::Result<usize> {
        let text = secrets::masked(&String::from_utf8_lossy(message));
        let lines = Vec::from_iter(text.split('\n').map(escaped));
        io::stderr().write_all(lines.join("\n").as_bytes()).map(|()| message.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) fn error(message: impl Display) {
    labelled(RED, "error", message);
}

pub(crate) fn warning(message: impl Display) {
    labelled(YELLOW, "warning", message);
}

pub(crate) fn note(message: impl Display) {
    labelled(BOLD, "note", message);
}

fn labelled(style: Style, label: &str, message: impl Display) {
    let message = secrets::masked(&message.to_string());
    // There is nowhere to report that standard error is closed.
    let _ = writeln!(anstream::stderr(), "{style}{label}:{style:#} {}", escaped(&message));
}
