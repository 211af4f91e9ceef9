//! Results for people and for programs.

mod data;
mod number;
mod text;

pub use data::{write_csv, write_json};
pub use number::{percent, thousands};
pub use text::{columns, write_table};
