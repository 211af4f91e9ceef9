//! Bytes to values: link-layer frames, BGP messages and MRT records. Nothing here does I/O, and
//! no input makes it panic.

pub mod bgp;
mod cursor;
pub mod frame;
pub mod host;
pub mod mac;
pub mod mrt;
