//! `rulecache run` beside real Open vSwitch and BIRD, and beside scripted peers for what those
//! cannot be made to do.

mod announce;
mod bad_peers;
mod bgp;
mod export;
mod exported;
mod forwarding;
mod harness;
mod kernel;
mod lab;
mod lifecycle;
mod namespace;
mod neighbors;
mod network;
mod recovery;
mod releases;
mod routes;
mod same_as_replay;
mod samples;
mod skip;
mod status_page;
mod watching;
