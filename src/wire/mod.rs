//! Bytes to values and back: frames, flow samples, BGP, MRT, FPM, netlink and OpenFlow. Nothing here does I/O,
//! and no input makes it panic.

pub mod bgp;
pub mod bmp;
pub mod bounded;
pub mod collector;
pub mod cursor;
pub mod fpm;
pub mod frame;
pub mod host;
pub mod icmp;
pub mod ip;
pub mod link;
pub mod mac;
pub mod mrt;
pub mod netlink;
pub mod openflow;
pub mod samples;
pub mod tunnel;
