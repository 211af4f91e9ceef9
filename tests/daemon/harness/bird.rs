//! A private BIRD with BGP sessions over loopback.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::agent::{AGENT_ASN, PEER_ASN};
use super::process::{Process, output_of, program};
use super::sandbox::Sandbox;
use super::wait::wait_until;

/// For both families of a session.
pub const UNFILTERED: &str = "import all; export all; next hop keep;";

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
            neighbor(agent, AGENT_ASN)
        });
        Self::start(local, PEER_ASN, &neighbor, UNFILTERED, routes)
    }

    /// Connects to the agent for its entries, and offers it a default route.
    pub fn switch(local: SocketAddr, asn: u32, agent: SocketAddr) -> Self {
        let default = (IpNet::default(), [192, 0, 2, 99].into());
        Self::start(local, asn, &neighbor(agent, AGENT_ASN), UNFILTERED, &[default])
    }

    /// Stands where the agent would, and takes the routes of a peer at 127.0.0.1.
    #[allow(dead_code, reason = "only the benchmarks compare with BIRD")]
    pub fn receiver(local: SocketAddr) -> Self {
        let neighbor = format!("127.0.0.1 as {PEER_ASN}; passive");
        Self::start(local, AGENT_ASN, &neighbor, "import all; export none;", &[])
    }

    fn start(local: SocketAddr, asn: u32, neighbor: &str, channel: &str, routes: &[Route]) -> Self {
        let session = session("session", (local, asn), neighbor, channel);
        let mut bird = Self::run(253, &(session.clone() + &plain_statics(routes)));
        bird.session = session;
        bird
    }

    /// With the router id 192.0.2.`id`, and these `protocols`.
    pub fn run(id: u8, protocols: &str) -> Self {
        let folder = Sandbox::new();
        let head = format!("router id 192.0.2.{id}; log stderr all; protocol device {{}}\n");
        folder.write("bird.conf", head + "include \"protocols.conf\";\n");
        folder.write("protocols.conf", protocols);
        Self { process: spawn(&folder, &[]), folder, session: String::new() }
    }

    /// Kills it if it still runs, and starts it with `flags`. `-R` makes the restart graceful.
    pub fn restart(&mut self, flags: &[&str]) {
        self.process.kill();
        self.process = spawn(&self.folder, flags);
    }

    pub fn socket(&self) -> std::path::PathBuf {
        self.folder.path("bird.ctl")
    }

    pub fn control(&self, command: &str) -> String {
        output_of(program("birdc").arg("-s").arg(self.socket()).arg(command))
    }

    /// Replaces the routes that it announces.
    pub fn announce(&self, routes: &[Route]) {
        self.configure(&(self.session.clone() + &plain_statics(routes)));
    }

    pub fn configure(&self, protocols: &str) {
        self.folder.write("protocols.conf", protocols);
        let answer = self.control("configure");
        assert!(answer.contains("Reconfigur"), "{answer}");
    }

    /// The paths that it has learnt by BGP.
    pub fn paths(&self) -> Vec<Path> {
        let (mut paths, mut prefix) = (Vec::<Path>::new(), IpNet::default());
        for line in self.control("show route all where source = RTS_BGP").lines() {
            let words: Vec<_> = line.split_whitespace().collect();
            if let Some(protocol) = words.iter().find_map(|word| word.strip_prefix('[')) {
                prefix = words[0].parse().unwrap_or(prefix);
                paths.push(Path {
                    prefix,
                    protocol: protocol.into(),
                    is_best: words.contains(&"*"),
                    is_reachable: words.contains(&"unicast"),
                    attributes: BTreeMap::new(),
                });
            } else if let Some((name, value)) =
                line.trim().strip_prefix("BGP.").and_then(|it| it.split_once(':'))
            {
                paths.last_mut().unwrap().attributes.insert(name.into(), value.trim().into());
            }
        }
        paths
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub prefix: IpNet,
    pub protocol: String,
    pub is_best: bool,
    /// Whether its next hop resolves.
    pub is_reachable: bool,
    pub attributes: BTreeMap<String, String>,
}

impl Path {
    pub fn next_hop(&self) -> IpAddr {
        self.attributes["next_hop"].split(' ').next().unwrap().parse().unwrap()
    }
}

fn spawn(folder: &Sandbox, flags: &[&str]) -> Process {
    let mut command = program("bird");
    command.current_dir(folder.path("")).args(["-f", "-c", "bird.conf", "-s", "bird.ctl"]);
    let mut process = Process::spawn(command.args(flags), folder.path("bird.log"));
    wait_until("BIRD to start", || {
        assert_eq!(process.ended(), None, "{}", process.output());
        process.output().contains("Started")
    });
    process
}

/// `neighbor` follows that keyword, and may go on with more options.
pub fn session(
    name: &str,
    (local, asn): (SocketAddr, u32),
    neighbor: &str,
    channel: &str,
) -> String {
    format!(
        "protocol bgp {name} {{\n\
           local {} port {} as {asn}; neighbor {neighbor};\n\
           strict bind; multihop; connect delay time 1; connect retry time 1;\n\
           error wait time 1, 1; ipv4 {{ {channel} }}; ipv6 {{ {channel} }};\n\
         }}\n",
        local.ip(),
        local.port()
    )
}

/// A neighbour for [`session`].
pub fn neighbor(address: SocketAddr, asn: u32) -> String {
    format!("{} port {} as {asn}", address.ip(), address.port())
}

fn plain_statics(routes: &[Route]) -> String {
    statics(routes.iter().map(|&(prefix, next_hop)| (prefix, next_hop, String::new())))
}

/// Each route with its next hop, and filter code that sets more attributes. Any route from BGP is
/// preferred to them.
pub fn statics(routes: impl Iterator<Item = (IpNet, IpAddr, String)> + Clone) -> String {
    let mut config = String::new();
    for (family, is_v4) in [("ipv4", true), ("ipv6", false)] {
        writeln!(config, "protocol static static_{family} {{ {family} {{ preference 50; }};")
            .unwrap();
        for (prefix, hop, more) in routes.clone().filter(|it| it.0.addr().is_ipv4() == is_v4) {
            writeln!(config, "route {prefix} blackhole {{ bgp_next_hop = {hop}; {more} }};")
                .unwrap();
        }
        config += "}\n";
    }
    config
}
