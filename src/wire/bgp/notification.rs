//! NOTIFICATION messages: those that we send, and words for those that we receive.

use super::message::{HEADER_LENGTH, MAX_LENGTH};
use super::{MessageType, Reset};

const CEASE: u8 = 6;
const MAX_DATA: usize = MAX_LENGTH as usize - HEADER_LENGTH - 2;

/// Why a session is ended although the protocol was followed (RFC 4486).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cease {
    /// The peer has announced too many prefixes.
    PrefixLimit = 1,
    /// The speaker is stopping.
    Shutdown = 2,
    /// The peer has too many connections.
    Rejected = 5,
    /// Another connection to the peer is kept instead.
    Collision = 7,
}

/// A NOTIFICATION to send.
#[derive(Debug)]
pub struct Notification {
    code: u8,
    subcode: u8,
    data: Vec<u8>,
    /// For the log, not for the peer.
    pub reason: String,
}

impl Notification {
    pub fn new(code: u8, subcode: u8, reason: impl Into<String>) -> Self {
        Self { code, subcode, data: Vec::new(), reason: reason.into() }
    }

    pub fn with_data(self, data: &[u8]) -> Self {
        Self { data: data[..data.len().min(MAX_DATA)].to_vec(), ..self }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let body = [&[self.code, self.subcode], &self.data[..]].concat();
        MessageType::Notification.encode(&body, out);
    }
}

impl From<Reset> for Notification {
    fn from(reset: Reset) -> Self {
        Self::new(reset.code, reset.subcode, reset.reason)
    }
}

impl From<Cease> for Notification {
    fn from(cease: Cease) -> Self {
        Self::new(CEASE, cease as u8, name(CEASE, cease as u8))
    }
}

/// Puts the body of a NOTIFICATION into one line that is safe to print.
pub fn describe(body: &[u8]) -> String {
    let &[code, subcode, ref data @ ..] = body else { return "no error code".into() };
    let summary = format!("{} ({code}/{subcode})", name(code, subcode));
    match communication(data).filter(|_| code == CEASE && matches!(subcode, 2 | 4)) {
        Some(text) => format!("{summary}: \"{text}\""),
        None => summary,
    }
}

/// The operator's words in a shutdown or a reset (RFC 9003).
fn communication(data: &[u8]) -> Option<String> {
    let (&length, text) = data.split_first().filter(|&(&length, _)| length > 0)?;
    let text = std::str::from_utf8(text.get(..length.into())?).ok()?;
    // Unicode's line separators and direction overrides can forge a log line too.
    let is_layout = |c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    Some(text.chars().filter(|&c| !c.is_control() && !is_layout(c)).collect())
}

fn name(code: u8, subcode: u8) -> &'static str {
    match (code, subcode) {
        (1, _) => "bad message header",
        (2, 1) => "unsupported BGP version",
        (2, 2) => "wrong AS number",
        (2, 3) => "bad router id",
        (2, 4) => "unsupported optional parameter",
        (2, 6) => "unacceptable hold time",
        (2, 7) => "unsupported capability",
        (2, 11) => "role mismatch",
        (2, _) => "bad OPEN",
        (3, _) => "bad UPDATE",
        (4, _) => "hold timer expired",
        (5, _) => "unexpected message",
        (CEASE, 1) => "prefix limit reached",
        (CEASE, 2) => "administrative shutdown",
        (CEASE, 3) => "neighbour removed from the configuration",
        (CEASE, 4) => "administrative reset",
        (CEASE, 5) => "connection rejected",
        (CEASE, 6) => "configuration changed",
        (CEASE, 7) => "connection collision",
        (CEASE, 8) => "out of resources",
        (CEASE, 9) => "hard reset",
        (CEASE, 10) => "BFD session down",
        (CEASE, _) => "cease",
        (7, _) => "bad ROUTE-REFRESH",
        (8, _) => "send hold timer expired",
        _ => "unknown error",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shutdown_communication_is_quoted_without_control_characters() {
        assert_eq!(describe(b"\x06\x02\x05b\ny\x1be"), "administrative shutdown (6/2): \"bye\"");
    }

    #[test]
    fn a_cut_or_undecodable_communication_is_left_out() {
        assert_eq!(describe(b"\x06\x04\x09bye"), "administrative reset (6/4)");
        assert_eq!(describe(b"\x06\x04\x01\xff"), "administrative reset (6/4)");
    }
}
