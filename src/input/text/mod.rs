//! What text tables and text traffic share: encodings, lines, fields, JSON, numbers and times.

pub mod encoding;
pub mod fields;
pub mod header;
pub mod json;
pub mod lines;
pub mod number;
pub mod sheet;
pub mod terminal;
pub mod time;
