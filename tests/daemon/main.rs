//! `rulecache run` beside real Open vSwitch and BIRD, and beside scripted peers for what those
//! cannot be made to do.

mod announce;
mod bad_peers;
mod best_path;
mod bgp;
mod dead_next_hops;
mod export;
mod exported;
mod feeds;
mod forwarding;
mod harness;
mod health;
mod kernel;
mod kernel_faults;
mod lab;
mod lifecycle;
mod listings;
mod namespace;
mod neighbors;
mod network;
mod recovery;
mod releases;
mod router;
mod routes;
mod same_as_replay;
mod samples;
mod skip;
mod status_page;
mod two_agents;
mod watching;
mod whole_network;
