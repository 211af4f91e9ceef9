//! The daemon.

mod bgp;
pub mod config;
mod link;
