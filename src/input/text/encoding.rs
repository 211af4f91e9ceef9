//! Turns the bytes that editors and spreadsheets write into text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
pub const LEGACY: &str = "lines that are not UTF-8, read as Windows-1252";

/// The byte order, if `head` has the mark of UTF-16 or is mostly ASCII in that form.
pub fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    let mostly_ascii = |low: usize| {
        let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let units = head.chunks_exact(2).filter(|unit| unit[1 - low] == 0 && is_text(unit[low]));
        head.len() >= 4 && units.count() * 4 >= head.len() / 2 * 3
    };
    match head {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if mostly_ascii(0) => Some(UTF_16LE),
        _ => mostly_ascii(1).then_some(UTF_16BE),
    }
}

/// A line without its end. It is owned if it was not UTF-8: Windows-1252 gives each byte a
/// character of its own, so labels that differ stay different whatever their code page.
#[inline]
pub fn decode_line(line: &[u8]) -> Cow<'_, str> {
    // Files that were joined have byte-order marks in the middle too.
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    match str::from_utf8(line) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(line).0,
    }
}

/// A whole file in UTF-8 or UTF-16, without its byte-order mark.
pub fn decode_unicode(bytes: &[u8]) -> Option<String> {
    let encoding = utf16(bytes).unwrap_or(encoding_rs::UTF_8);
    let (text, is_malformed) = encoding.decode_with_bom_removal(bytes);
    (!is_malformed).then(|| text.into_owned())
}
