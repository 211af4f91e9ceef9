//! The daemon.

pub mod config;
mod link;
