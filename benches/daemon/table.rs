//! The real table that every part uses.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;
use ipnet::Ipv4Net;

use crate::harness::agent::Agent;
use crate::harness::frames::Probe;
use crate::harness::scripted_switch::packet_in;

pub const NAME: &str = "pch-2015";

pub struct Table {
    pub path: PathBuf,
    pub routes: Vec<(Ipv4Net, Ipv4Addr)>,
}

impl Table {
    pub fn load(shared: &Path) -> Self {
        let path = shared.join(format!("data/tables/{NAME}.txt.gz")).canonicalize().unwrap();
        let lines = BufReader::new(GzDecoder::new(File::open(&path).unwrap())).lines();
        let route = |line: String| {
            let (prefix, next_hop) = line.split_once(' ').unwrap();
            (prefix.parse().unwrap(), next_hop.parse().unwrap())
        };
        Self { routes: lines.map(Result::unwrap).map(route).collect(), path }
    }

    /// An agent with this table, whose next hops are all on port 2. `config` starts in `[cache]`.
    pub fn agent(&self, config: &str) -> Agent {
        let config = format!(
            "[routes]\nfiles = [{:?}]\n[openflow]\nlisten = 0\n\
             [[next_hop]]\naddress = '*'\nport = 2\nmac = '02:00:00:00:00:02'\n\
             [cache]\npolicy = 'tc'\n{config}",
            self.path
        );
        Agent::start(&config, &[])
    }

    /// Packet-ins for routes picked evenly, which is the worst case for the processor's caches.
    pub fn misses(&self, count: u64) -> Vec<Vec<u8>> {
        let mut rng = fastrand::Rng::with_seed(1);
        // The default route and 0.0.0.0/32 end in martian addresses, which are dropped.
        let routes: Vec<_> =
            self.routes.iter().filter(|it| !it.0.addr().is_unspecified()).collect();
        let miss = |id| {
            let (prefix, _) = routes[rng.usize(..routes.len())];
            packet_in(&Probe { id, destination: prefix.broadcast().into() }.arriving())
        };
        (0..count).map(miss).collect()
    }
}
