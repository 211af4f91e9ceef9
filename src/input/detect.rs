//! Tells from its first bytes what a file is.

use super::text::encoding::{BYTE_ORDER_MARK, utf16};
use crate::wire::mrt;

/// Enough bytes to recognise every format that is read.
pub const MAGIC_LENGTH: usize = 12;
/// Enough bytes to describe a file that is refused.
pub const SAMPLE_LENGTH: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Empty,
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Archive,
    Pcap,
    Pcapng,
    Erf,
    Nfcapd,
    Mrt,
    Html,
    Utf16,
    Text,
    Binary,
}

impl Kind {
    pub fn of(head: &[u8]) -> Self {
        match head {
            [] => Self::Empty,
            [0x1f, 0x8b, 8, ..] => Self::Gzip,
            // "BZh" alone is also an MRT timestamp in April 2005.
            [b'B', b'Z', b'h', _, 0x31, 0x41, ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => {
                Self::Bzip2
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            // pzstd starts with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..]
            | [0x34, 0xcd, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..] => Self::Pcap,
            [0x0a, 0x0d, 0x0d, 0x0a, ..] => Self::Pcapng,
            _ if utf16(head).is_some() => Self::Utf16,
            _ if mrt::Header::decode(head).is_some_and(|header| header.is_plausible()) => Self::Mrt,
            [b'P', b'K', 3, 4, ..] => Self::Archive,
            _ if head.get(257..262) == Some(b"ustar") => Self::Archive,
            [0x0c, 0xa5, ..] => Self::Nfcapd,
            _ if is_text(head) => {
                let text = head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head);
                if is_markup(text.trim_ascii_start()) { Self::Html } else { Self::Text }
            }
            _ if erf_record(head).and_then(erf_record).is_some() => Self::Erf,
            _ => Self::Binary,
        }
    }

    /// Completes "this ...", and says what to do with such a file.
    pub fn description(self) -> &'static str {
        match self {
            Self::Empty => "is empty; check the download or the command that wrote it",
            Self::Gzip | Self::Bzip2 | Self::Xz | Self::Zstd => {
                "is compressed twice; unpack it once"
            }
            Self::Archive => "is a zip or tar archive; unpack it and name a file from it",
            Self::Pcap => "is a pcap capture; give it to --traffic",
            Self::Pcapng => "is a pcapng capture; give it to --traffic",
            Self::Erf => {
                "seems to be an ERF capture; convert it for --traffic with \
                 `traceconvert erf:IN pcapfile:OUT`"
            }
            Self::Nfcapd => {
                "is a file of nfcapd; give the output of `nfdump -r FILE -o csv` to --traffic"
            }
            Self::Mrt => "is an MRT routing dump; give it to --routes or --updates",
            Self::Html => "is an HTML or XML page, perhaps from a failed download; get it again",
            Self::Utf16 => "seems to be UTF-32 text; save it as UTF-8",
            Self::Text => {
                "is text that lists no destinations; if it lists routes, give it to --routes or --updates"
            }
            Self::Binary => {
                "is binary data of an unknown kind; --routes and --updates take MRT or text, \
                 and --traffic takes pcap, pcapng or text"
            }
        }
    }
}

/// Some routers put their prompt in angle brackets too.
fn is_markup(text: &[u8]) -> bool {
    let start = text[..text.len().min(5)].to_ascii_lowercase();
    let is_known = [&b"<!"[..], b"<?", b"<html"].iter().any(|tag| start.starts_with(tag));
    is_known || text.starts_with(b"<") && memchr::memmem::find(text, b"</").is_some()
}

/// Pagers write backspaces and escapes. A few other controls may be damage in one line.
fn is_text(head: &[u8]) -> bool {
    let odd =
        head.iter().filter(|byte| byte.is_ascii_control() && !b"\t\n\x0c\r\x08\x1b".contains(byte));
    odd.count() * 20 <= head.len()
}

/// What follows the ERF record that `bytes` seem to start with.
fn erf_record(bytes: &[u8]) -> Option<&[u8]> {
    let header = bytes.first_chunk::<16>()?;
    let length = usize::from(u16::from_be_bytes([header[10], header[11]]));
    bytes.get(length..).filter(|_| length >= 16 && (1..=27).contains(&(header[8] & 0x7f)))
}
