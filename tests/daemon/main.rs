//! `rulecache run` beside real Open vSwitch and BIRD, and beside scripted peers for what those
//! cannot be made to do.

mod bad_peers;
mod bgp;
mod forwarding;
mod harness;
mod lab;
mod lifecycle;
mod neighbors;
mod network;
mod recovery;
mod routes;
mod same_as_replay;
mod skip;
mod watching;
