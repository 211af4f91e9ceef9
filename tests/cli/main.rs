//! The `rulecache` command, run as a user runs it.

mod cases;
mod errors;
mod generate;
mod replay;
mod report;
mod sandbox;
#[path = "../support/shared.rs"]
mod shared;
mod sizing;
