//! Results for people and for programs.
//!
//! `chart` and `page` know nothing of replay.

mod answer;
mod chart;
mod data;
mod html;
mod number;
mod page;
mod plots;
mod text;

pub use answer::answer;
pub use data::{write_csv, write_json};
pub use html::{html_report, miss_rate_svg};
pub use number::{percent, thousands};
pub use text::columns;
