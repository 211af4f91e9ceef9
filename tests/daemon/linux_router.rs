//! FRR in AS 64500 with two BIRDs as its upstreams, in the test's namespace.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::harness::bird::{Bird, session, statics};
use crate::harness::frr::{Frr, Release};
use crate::namespace::ip_batch;
use crate::routes::{ip, net};

/// A prefix, its next hop, and the number of times that an AS is prepended.
pub type Offer = (IpNet, IpAddr, usize);

pub fn example(name: &str) -> String {
    std::fs::read_to_string(format!("{}/config/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// An example with a policy that installs only what has had traffic. Its own holds a small table whole.
pub fn on_demand(config: &str) -> String {
    let own = "policy = \"adaptive\"\nalpha = \"auto\"\n";
    assert!(config.contains(own));
    config.replace(own, "alpha = 4000\n")
}

pub fn offers(routes: &[(&str, &str)]) -> Vec<Offer> {
    routes.iter().map(|&(prefix, next_hop)| (net(prefix), ip(next_hop), 0)).collect()
}

pub struct Upstream(pub Bird, u8);

impl Upstream {
    /// The first has the address 192.0.2.201 and the AS 64501, and its router 192.0.2.200.
    pub fn start(number: u8) -> Self {
        // FRR takes no neighbour at an address of its own.
        ip_batch(&format!(
            "address replace 192.0.2.200/32 dev up0\nroute replace local 192.0.2.{} dev lo",
            200 + number
        ));
        Self(Bird::run(200 + number, ""), number)
    }

    pub fn announce(&self, offers: &[Offer]) {
        let local = (([192, 0, 2, 200 + self.1], 1180).into(), 64500 + u32::from(self.1));
        let channel = "import none; export all; next hop keep;";
        let routes = offers.iter().map(|&(prefix, next_hop, prepends)| {
            (prefix, next_hop, "bgp_path.prepend(64999);".repeat(prepends))
        });
        let router = "192.0.2.200 port 1179 as 64500; free bind";
        self.0.configure(&(session("up", local, router, channel) + &statics(routes)));
    }
}

/// `zebra` is that word with any flags. `more` is in force before a session can begin.
pub fn frr(release: Release, zebra: &str, more: &str) -> Frr {
    let frr = Frr::start(release, &[zebra, "staticd", "bgpd -p 1179"]);
    frr.configure(
        "router bgp 64500\nbgp router-id 192.0.2.200\nno bgp ebgp-requires-policy\n\
         bgp bestpath as-path multipath-relax\nneighbor UPSTREAMS peer-group\n\
         neighbor UPSTREAMS remote-as external\nneighbor UPSTREAMS passive\nneighbor UPSTREAMS ebgp-multihop\n\
         address-family ipv6 unicast\nneighbor UPSTREAMS activate\n",
    );
    frr.configure(more);
    frr.configure(
        "router bgp 64500\nneighbor 192.0.2.201 peer-group UPSTREAMS\nneighbor 192.0.2.202 peer-group UPSTREAMS\n",
    );
    frr
}
