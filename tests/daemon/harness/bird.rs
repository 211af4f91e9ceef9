//! A private BIRD with one BGP session over loopback.

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::agent::{AGENT_ASN, PEER_ASN};
use super::process::{Process, output_of, program};
use super::sandbox::Sandbox;
use super::wait::wait_until;

/// A prefix and its next hop.
type Route = (IpNet, IpAddr);

pub struct Bird {
    pub process: Process,
    folder: Sandbox,
    session: String,
}

impl Bird {
    /// Listens on `local`, and connects to the agent if it is given one.
    pub fn speaker(local: SocketAddr, agent: Option<SocketAddr>, routes: &[Route]) -> Self {
        let neighbor = agent.map_or(format!("127.0.0.1 as {AGENT_ASN}; passive"), |agent| {
            format!("{} port {} as {AGENT_ASN}", agent.ip(), agent.port())
        });
        let channel = "import all; export all; next hop keep;";
        Self::start(local, PEER_ASN, &neighbor, channel, routes)
    }

    /// Connects to the agent for its entries, and offers it a default route.
    pub fn switch(local: SocketAddr, asn: u32, agent: SocketAddr) -> Self {
        let neighbor = format!("{} port {} as {AGENT_ASN}", agent.ip(), agent.port());
        let default = (IpNet::default(), [192, 0, 2, 99].into());
        Self::start(local, asn, &neighbor, "import all; export all; next hop keep;", &[default])
    }

    /// Stands where the agent would, and takes the routes of a peer at 127.0.0.1.
    #[allow(dead_code, reason = "only the benchmarks compare with BIRD")]
    pub fn receiver(local: SocketAddr) -> Self {
        let neighbor = format!("127.0.0.1 as {PEER_ASN}; passive");
        Self::start(local, AGENT_ASN, &neighbor, "import all; export none;", &[])
    }

    fn start(local: SocketAddr, asn: u32, neighbor: &str, channel: &str, routes: &[Route]) -> Self {
        let session = format!(
            "router id 192.0.2.253; log stderr all; protocol device {{}}\n\
             protocol bgp session {{\n\
               local {} port {} as {asn}; neighbor {neighbor};\n\
               strict bind; multihop; connect delay time 1; connect retry time 1;\n\
               error wait time 1, 1; ipv4 {{ {channel} }}; ipv6 {{ {channel} }};\n\
             }}\n",
            local.ip(),
            local.port()
        );
        let folder = Sandbox::new();
        folder.write("bird.conf", session.clone() + &statics(routes));
        let mut command = program("bird");
        command.current_dir(folder.path("")).args(["-f", "-c", "bird.conf", "-s", "bird.ctl"]);
        let process = Process::spawn(&mut command, folder.path("bird.log"));
        wait_until("BIRD to start", || process.output().contains("Started"));
        Self { process, folder, session }
    }

    pub fn control(&self, command: &str) -> String {
        output_of(program("birdc").arg("-s").arg(self.folder.path("bird.ctl")).arg(command))
    }

    /// Replaces the routes that it announces.
    pub fn announce(&self, routes: &[Route]) {
        self.folder.write("bird.conf", self.session.clone() + &statics(routes));
        let answer = self.control("configure");
        assert!(answer.contains("Reconfigur"), "{answer}");
    }
}

fn statics(routes: &[Route]) -> String {
    let mut config = String::new();
    for (family, is_v4) in [("ipv4", true), ("ipv6", false)] {
        writeln!(config, "protocol static static_{family} {{ {family};").unwrap();
        for (prefix, hop) in routes.iter().filter(|(_, hop)| hop.is_ipv4() == is_v4) {
            writeln!(config, "route {prefix} blackhole {{ bgp_next_hop = {hop}; }};").unwrap();
        }
        config += "}\n";
    }
    config
}
