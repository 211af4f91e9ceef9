//! Cuts a byte stream into messages. Only a message that straddles two chunks is copied.

use super::message::HEADER_LENGTH;
use super::notification::Notification;
use super::{Header, MessageType, Reset};

#[derive(Debug, Default)]
pub struct Framer {
    /// The start of a message, or the whole of the one that was handed out last.
    partial: Vec<u8>,
    handed_out: bool,
}

impl Framer {
    /// Takes the next message off `input`, and returns its body. `None` once `input` is used up.
    pub fn next<'a, 'b: 'a>(
        &'a mut self,
        input: &mut &'b [u8],
        max_length: u16,
    ) -> Result<Option<(MessageType, &'a [u8])>, Notification> {
        if std::mem::take(&mut self.handed_out) {
            self.partial.clear();
        }
        if self.partial.is_empty()
            && let Some(header) = header(input, max_length)?
            && let Some(message) = input.split_off(..HEADER_LENGTH + header.body_length)
        {
            return Ok(Some((header.kind, &message[HEADER_LENGTH..])));
        }
        self.fill(HEADER_LENGTH, input);
        let Some(header) = header(&self.partial, max_length)? else { return Ok(None) };
        let length = HEADER_LENGTH + header.body_length;
        self.fill(length, input);
        self.handed_out = self.partial.len() == length;
        Ok(self.handed_out.then(|| (header.kind, &self.partial[HEADER_LENGTH..])))
    }

    fn fill(&mut self, length: usize, input: &mut &[u8]) {
        let count = length.saturating_sub(self.partial.len()).min(input.len());
        self.partial.extend(input.split_off(..count).unwrap_or_default());
    }
}

/// The header at the start of `bytes`, if all of it is there.
fn header(bytes: &[u8], max_length: u16) -> Result<Option<Header>, Notification> {
    let Some(bytes) = bytes.first_chunk::<HEADER_LENGTH>() else { return Ok(None) };
    let [.., high, low, kind] = *bytes;
    Header::decode(bytes, max_length).map(Some).map_err(|reset| match reset {
        Reset::LENGTH => Notification::from(reset).with_data(&[high, low]),
        Reset::TYPE => Notification::from(reset).with_data(&[kind]),
        _ => reset.into(),
    })
}
