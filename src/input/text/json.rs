//! Reads JSON a value at a time, since a whole table may be one document on one line.

use serde::de::DeserializeOwned;

use super::encoding::{BYTE_ORDER_MARK, decode_line};
use super::terminal;
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::{CUT, Stream};
use crate::input::{InputError, MAX_LINE, Position};

/// Enough to hold a prompt with its command.
const PROMPT_LENGTH: usize = 512;

pub fn recognises(mut head: &[u8]) -> bool {
    while let length @ 1.. = filler(head) {
        head = &head[length..];
    }
    match head {
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [b'{' | b']', ..]),
        other => other.starts_with(b"{"),
    }
}

/// The length of the blank, comma, byte-order mark or prompt that `text` starts with.
fn filler(text: &[u8]) -> usize {
    match text {
        [b',' | b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
        [] | [b'"' | b'{' | b'}' | b']' | b':', ..] => 0,
        _ if text.starts_with(BYTE_ORDER_MARK) => BYTE_ORDER_MARK.len(),
        _ => {
            let text = &text[..text.len().min(PROMPT_LENGTH)];
            let line = &text[..memchr::memchr(b'\n', text).unwrap_or(text.len())];
            terminal::command(&decode_line(line)).map_or(0, |_| line.len())
        }
    }
}

/// The first byte of what comes next, which stays in the stream.
pub fn peek(stream: &mut Stream) -> Option<u8> {
    while let length @ 1.. = filler(stream.fill(PROMPT_LENGTH)) {
        stream.consume(length);
    }
    stream.window().first().copied()
}

/// Takes the next value, unless it is damaged. `None` if the stream ends first, which is logged.
pub fn value<T: DeserializeOwned>(
    stream: &mut Stream,
    at: Position,
    log: &mut Log,
) -> Result<Option<Result<T, String>>, InputError> {
    loop {
        let known = stream.window().len();
        let mut values = serde_json::Deserializer::from_slice(stream.window()).into_iter();
        match values.next() {
            Some(Ok(value)) => {
                stream.consume(values.byte_offset());
                return Ok(Some(Ok(value)));
            }
            Some(Err(error)) if !error.is_eof() => {
                return Ok(Some(Err(format!("the JSON is damaged ({error})"))));
            }
            _ if known > MAX_LINE => {
                return Err(log.error(at, Cause::TooLong { what: "the record", limit: MAX_LINE }));
            }
            _ if stream.fill(2 * known + 1).len() == known => {
                return stream.close(at, log).map(|()| None);
            }
            _ => {}
        }
    }
}

/// Ends the stream. `is_inside` a list or an object, that is too early.
pub fn end(
    stream: &mut Stream,
    is_inside: bool,
    at: Position,
    log: &mut Log,
) -> Result<(), InputError> {
    if is_inside && !stream.has_failed() { log.stop(at, CUT) } else { stream.close(at, log) }
}

/// The objects of a list, of several lists, or of one line each.
#[derive(Default)]
pub struct Records {
    number: u64,
    in_list: bool,
}

impl Records {
    pub fn next<T: DeserializeOwned>(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<(Position, T)>, InputError> {
        loop {
            let next = peek(stream);
            let at = Position::Record(self.number + 1, stream.offset());
            if let Some(bracket @ (b'[' | b']')) = next {
                self.in_list = bracket == b'[';
                stream.consume(1);
                continue;
            } else if next.is_none() {
                return end(stream, std::mem::take(&mut self.in_list), at, log).map(|()| None);
            }
            self.number += 1;
            match value(stream, at, log)? {
                Some(Ok(record)) => return Ok(Some((at, record))),
                Some(Err(damage)) if skip_to_record(stream) => log.damage(at, damage, "skipped")?,
                Some(Err(damage)) => {
                    self.in_list = false;
                    log.stop(at, damage)?;
                }
                None => self.in_list = false,
            }
        }
    }
}

/// Skips to the next line that starts an object. Returns false if there is none.
fn skip_to_record(stream: &mut Stream) -> bool {
    loop {
        let window = stream.fill(2);
        let (start, length) = (memchr::memmem::find(window, b"\n{"), window.len());
        stream.consume(start.unwrap_or(length - usize::from(length > 1)));
        if start.is_some() || length < 2 {
            return start.is_some();
        }
    }
}
