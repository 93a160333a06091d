//! Splits a client's bytes into lines that are safe to show to others.

use std::io;

use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Decoder, LinesCodec, LinesCodecError};

const MAX_BYTES: usize = 1024;

/// A line's text, or why it was refused.
pub(crate) type Line = Result<String, String>;

/// Gives a bad line as an item, because a decoder's error would end the stream.
pub(crate) struct Lines(LinesCodec);

impl Lines {
    pub(crate) fn new() -> Self {
        Self(LinesCodec::new_with_max_length(MAX_BYTES))
    }
}

impl Decoder for Lines {
    type Item = Line;
    type Error = io::Error;

    fn decode(&mut self, bytes: &mut BytesMut) -> io::Result<Option<Line>> {
        Ok(self.0.decode(bytes).transpose().map(check))
    }

    fn decode_eof(&mut self, bytes: &mut BytesMut) -> io::Result<Option<Line>> {
        Ok(self.0.decode_eof(bytes).transpose().map(check))
    }
}

fn check(line: Result<String, LinesCodecError>) -> Line {
    match line {
        Ok(text) => Ok(text.replace(is_control, "\u{fffd}")),
        Err(LinesCodecError::MaxLineLengthExceeded) => {
            Err(format!("that line is longer than {MAX_BYTES} bytes"))
        }
        Err(LinesCodecError::Io(_)) => Err("that line is not valid UTF-8".into()),
    }
}

/// Whether `c` could command a terminal, break the line or change the direction of the text.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
