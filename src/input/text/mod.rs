//! What text tables and text traffic share: encodings, lines, fields and times.

pub mod encoding;
pub mod fields;
pub mod lines;
pub mod sheet;
pub mod time;
