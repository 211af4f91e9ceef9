//! The header that every BGP message starts with (RFC 4271, sections 4.1 and 6.1).

use super::Reset;

pub const HEADER_LENGTH: usize = 19;

/// The bytes in the longest message, without extended messages.
pub const MAX_LENGTH: u16 = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageType {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

impl MessageType {
    /// Appends a message of this kind, whose `body` must fit in [`MAX_LENGTH`].
    pub(super) fn encode(self, body: &[u8], out: &mut Vec<u8>) {
        out.extend([0xff; 16]);
        out.extend(((HEADER_LENGTH + body.len()) as u16).to_be_bytes());
        out.push(self as u8);
        out.extend(body);
    }
}

/// A checked message header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: MessageType,
    /// The bytes that follow the header.
    pub body_length: usize,
}

impl Header {
    /// `max_length` is 4,096, or 65,535 with extended messages (RFC 8654).
    pub fn decode(bytes: &[u8; HEADER_LENGTH], max_length: u16) -> Result<Self, Reset> {
        let [marker @ .., high, low, kind] = *bytes;
        if marker != [0xff; 16] {
            return Err(Reset::MARKER);
        }
        let (kind, lengths) = match kind {
            1 => (MessageType::Open, 29..=MAX_LENGTH),
            2 => (MessageType::Update, 23..=max_length),
            3 => (MessageType::Notification, 21..=max_length),
            4 => (MessageType::Keepalive, 19..=19),
            // 128 is what routers used before the standard.
            5 | 128 => (MessageType::RouteRefresh, 23..=max_length),
            _ => return Err(Reset::TYPE),
        };
        let length = u16::from_be_bytes([high, low]);
        if !lengths.contains(&length) {
            return Err(Reset::LENGTH);
        }
        Ok(Self { kind, body_length: usize::from(length) - HEADER_LENGTH })
    }
}
