//! Splits a line into fields.
//!
//! The `csv` crate knows neither runs of blanks as a separator, nor a space before a quote, nor
//! comments after the last field, and typed tables have all three.

use std::borrow::Cow;

use super::time::starts_with_date;

pub type Fields<'a> = Vec<Cow<'a, str>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Separator {
    /// Any run of white space.
    Blanks,
    Mark(char),
}

impl Separator {
    /// The trimmed and unquoted fields, without the empty ones at the end: none for a comment,
    /// an empty row or a rule of dashes.
    pub fn split(self, line: &str) -> Result<Fields<'_>, &'static str> {
        let mut fields = Fields::new();
        if self.is_comment(line) {
            return Ok(fields);
        }
        let mark = match self {
            Self::Mark(mark) if mark != '\t' || line.contains(mark) => Some(mark),
            _ => None,
        };
        let is_padding = |c: char| c.is_whitespace() && Some(c) != mark;
        let ends_field = |c: char| mark.map_or(c.is_whitespace(), |mark| c == mark);
        let mut rest = line.trim_start_matches(is_padding);
        while !(rest.is_empty() || mark.is_none() && rest.starts_with('#')) {
            if let Some(quoted) = rest.strip_prefix('"') {
                let (field, after) = unquote(quoted).ok_or("a quote is not closed on its line")?;
                fields.push(field.trim().to_owned().into());
                rest = after.trim_start_matches(is_padding);
                if rest.starts_with('#') {
                    break;
                } else if mark.is_some() && !rest.is_empty() && !rest.starts_with(ends_field) {
                    return Err("text follows a closing quote");
                }
            } else {
                let mut end = rest.find(ends_field).unwrap_or(rest.len());
                // A date and its time of day are one field.
                if mark.is_none() && end == 10 && starts_with_date(rest) && has_clock(&rest[end..])
                {
                    end = rest[11..].find(ends_field).map_or(rest.len(), |length| 11 + length);
                }
                // "Transit #2" is a name.
                let field = &rest[..end];
                let comment = field.find(" # ").or(field.starts_with("# ").then_some(0));
                fields.push(field[..comment.unwrap_or(end)].trim().into());
                rest = if comment.is_some() { "" } else { &rest[end..] };
            }
            rest = rest.strip_prefix(ends_field).unwrap_or(rest).trim_start_matches(is_padding);
        }
        while fields.last().is_some_and(|field| field.is_empty()) {
            fields.pop();
        }
        Ok(fields)
    }

    fn is_comment(self, line: &str) -> bool {
        let line = line.trim_start();
        // Between semicolons, a row may start with an empty field.
        let is_row = || self == Self::Mark(';') && line.matches(';').count() > 1;
        line.starts_with('#')
            || (line.starts_with(';') && !is_row())
            || line.chars().all(|c| c.is_whitespace() || "-=+|,;\x1a".contains(c))
    }
}

fn has_clock(text: &str) -> bool {
    matches!(text.as_bytes(), [b' ', b'0'..=b'2', _, b':', _, _, b':', ..])
}

/// The field up to its closing quote, and what follows.
fn unquote(mut rest: &str) -> Option<(String, &str)> {
    let mut field = String::new();
    loop {
        let (part, after) = rest.split_once('"')?;
        field.push_str(part);
        let Some(after) = after.strip_prefix('"') else { return Some((field, after)) };
        field.push('"');
        rest = after;
    }
}
