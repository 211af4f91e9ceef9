//! Results for people and for programs.
//!
//! `chart` and `page` know nothing of replay, and also make the daemon's status page.

mod answer;
pub mod chart;
mod data;
mod fabric;
mod html;
mod number;
pub mod page;
mod plots;
mod text;

pub use answer::answer;
pub use data::{write_csv, write_json};
pub use fabric::FabricReport;
pub use html::{html_report, miss_rate_svg};
pub use number::{percent, significant, thousands};
pub use text::{DEFAULT_WIDTH, columns, results_table, wrapped};
