//! The daemon and the peers that it talks to, for the tests and the benchmarks.
//!
//! Every process is private to its owner, lives in a temporary folder, talks only over loopback
//! or dummy ports, and is killed on drop.

pub mod agent;
pub mod bird;
#[path = "../../cli/browser.rs"]
pub mod browser;
pub mod frames;
pub mod frr;
pub mod gobgp;
pub mod ovs;
pub mod process;
pub mod sampler;
#[allow(dead_code, reason = "the command-line tests use the rest")]
#[path = "../../cli/sandbox.rs"]
pub mod sandbox;
pub mod scripted_peer;
pub mod scripted_switch;
pub mod wait;
pub mod wire;
