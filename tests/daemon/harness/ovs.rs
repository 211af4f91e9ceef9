//! A private Open vSwitch with one bridge of dummy ports.

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::iter::once;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::net::UnixStream;
use std::process::Command;

use ipnet::IpNet;
use serde::Deserialize;
use serde_json::{Value, json};

use super::process::{Process, output_of, program};
use super::sandbox::Sandbox;
use super::wait::{PATIENCE, wait_until};

pub const DATAPATH_ID: u64 = 0xd1;
pub const PORTS: u32 = 4;
/// A dummy port queues 100 frames and drops the rest, so two bursts fit.
pub const BURST: usize = 50;
const PCAP_HEADER: usize = 24;

/// A line of `ovs-ofctl dump-flows`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Flow(pub String);

impl Flow {
    pub fn field(&self, name: &str) -> Option<&str> {
        self.0.split([',', ' ']).find_map(|field| field.strip_prefix(name)?.strip_prefix('='))
    }

    /// The prefix, if this is one of the agent's route entries.
    pub fn route(&self) -> Option<IpNet> {
        let everything = if self.0.contains(",ipv6") { "::/0" } else { "0.0.0.0/0" };
        let text = self.field("nw_dst").or(self.field("ipv6_dst")).unwrap_or(everything);
        let prefix: IpNet = text.parse().or_else(|_| text.parse().map(IpAddr::into)).ok()?;
        let priority = (100 + u32::from(prefix.prefix_len())).to_string();
        (self.field("cookie")? == "0x7263" && self.field("priority")? == priority).then_some(prefix)
    }
}

/// What a port has sent and nobody has looked at yet.
struct Capture {
    file: File,
    unread: Vec<u8>,
}

pub struct Ovs {
    switch: Process,
    _database: Process,
    captures: Vec<Capture>,
    folder: Sandbox,
}

fn tool(folder: &Sandbox, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = program(words.next().unwrap());
    for name in ["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"] {
        command.env(name, folder.path(""));
    }
    command.current_dir(folder.path("")).args(words);
    command
}

fn spawn_switch(folder: &Sandbox) -> Process {
    let line = "ovs-vswitchd --unixctl=switch.ctl --enable-dummy=override --disable-system \
                --disable-system-route";
    Process::spawn(&mut tool(folder, line), folder.path("switch.log"))
}

impl Ovs {
    pub fn start(flow_limit: usize) -> Self {
        let folder = Sandbox::new();
        output_of(&mut tool(&folder, "ovsdb-tool create conf.db"));
        let mut server = tool(&folder, "ovsdb-server conf.db --remote=punix:db.sock");
        let database = Process::spawn(&mut server, folder.path("database.log"));
        wait_until("the database", || UnixStream::connect(folder.path("db.sock")).is_ok());
        let switch = spawn_switch(&folder);
        let mut ovs = Self { switch, _database: database, captures: Vec::new(), folder };
        let mut setup = format!(
            "init -- add-br br0 \
             -- --id=@table create Flow_Table name=routes flow_limit={flow_limit} \
                overflow_policy=refuse prefixes=ip_dst,ipv6_dst \
             -- set bridge br0 datapath_type=dummy fail_mode=secure protocols=OpenFlow13 \
                other_config:datapath-id={DATAPATH_ID:016x} flow_tables:0=@table"
        );
        for port in 1..=PORTS {
            setup += &format!(
                " -- add-port br0 p{port} -- set interface p{port} type=dummy \
                 ofport_request={port} options:tx_pcap=p{port}.pcap"
            );
        }
        ovs.vsctl(&setup);
        ovs.open_captures();
        ovs
    }

    fn open_captures(&mut self) {
        let open = |port| {
            let mut file = File::open(self.folder.path(&format!("p{port}.pcap"))).unwrap();
            file.read_exact(&mut [0; PCAP_HEADER]).unwrap();
            Capture { file, unread: Vec::new() }
        };
        self.captures = (1..=PORTS).map(open).collect();
    }

    /// Kills the switch and starts it again, with its settings and no entries.
    pub fn restart(&mut self) {
        self.switch.kill();
        for port in 1..=PORTS {
            std::fs::remove_file(self.folder.path(&format!("p{port}.pcap"))).unwrap();
        }
        self.switch = spawn_switch(&self.folder);
        // Any change makes `ovs-vsctl` wait until the switch has applied its settings.
        self.vsctl(&format!("set bridge br0 external_ids:start={}", fastrand::u64(..)));
        self.open_captures();
    }

    pub fn vsctl(&self, arguments: &str) {
        let line = format!("ovs-vsctl --timeout={} {arguments}", PATIENCE.as_secs());
        output_of(&mut tool(&self.folder, &line));
    }

    /// The first call wipes the entries; later ones keep them.
    pub fn connect(&self, controller: SocketAddr) {
        self.connect_all(&[controller]);
    }

    pub fn connect_all(&self, controllers: &[SocketAddr]) {
        let create = |(n, controller)| {
            format!(
                "-- --id=@agent{n} create Controller target=\"tcp:{controller}\" max_backoff=1000 \
                 connection_mode=out-of-band "
            )
        };
        let ids: Vec<_> = (0..controllers.len()).map(|n| format!("@agent{n}")).collect();
        let records: String = controllers.iter().enumerate().map(create).collect();
        self.vsctl(&format!("{records} -- set bridge br0 controller={}", ids.join(",")));
    }

    pub fn set_port(&self, port: u32, is_up: bool) {
        let state = if is_up { "up" } else { "down" };
        self.appctl("netdev-dummy/set-admin-state", &[format!("p{port}"), state.into()]);
    }

    pub fn set_flow_limit(&self, limit: usize) {
        self.vsctl(&format!("set Flow_Table routes flow_limit={limit}"));
    }

    pub fn ofctl(&self, arguments: &str) -> String {
        output_of(&mut tool(&self.folder, &format!("ovs-ofctl -O OpenFlow13 {arguments}")))
    }

    /// What `ovs-appctl` does, without a process for each burst of frames.
    pub fn appctl(&self, method: &str, parameters: &[String]) -> String {
        let mut socket = UnixStream::connect(self.folder.path("switch.ctl")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let request = json!({"id": 0, "method": method, "params": parameters});
        socket.write_all(request.to_string().as_bytes()).unwrap();
        let mut replies = serde_json::Deserializer::from_reader(BufReader::new(socket));
        let reply = Value::deserialize(&mut replies).unwrap();
        assert_eq!(reply["error"], Value::Null, "{method}");
        reply["result"].as_str().unwrap_or_default().into()
    }

    /// Makes the datapath's own cache follow the flow table now, and hand over its counters.
    pub fn sync_datapath(&self) {
        self.appctl("revalidator/purge", &[]);
    }

    /// Without the lease, which comes and goes with an agent.
    pub fn flows(&self) -> Vec<Flow> {
        let dump = self.ofctl("--no-stats dump-flows br0");
        let mut flows: Vec<_> = dump
            .lines()
            .filter(|line| !line.contains("0x88b5"))
            .map(|line| Flow(line.trim().into()))
            .collect();
        flows.sort();
        flows
    }

    pub fn cached_routes(&self) -> Vec<IpNet> {
        self.flows().iter().filter_map(Flow::route).collect()
    }

    /// Makes up to [`BURST`] frames arrive on `port`.
    pub fn inject(&self, port: u32, frames: &[Vec<u8>]) {
        let hex = |frame: &Vec<u8>| {
            let digits = frame.iter().flat_map(|byte| [byte >> 4, byte & 15]);
            digits.map(|digit| char::from_digit(digit.into(), 16).unwrap()).collect()
        };
        let parameters: Vec<_> = once(format!("p{port}")).chain(frames.iter().map(hex)).collect();
        self.appctl("netdev-dummy/receive", &parameters);
    }

    /// The frames that have left since the last call, each with its port.
    pub fn departures(&mut self) -> Vec<(u32, Vec<u8>)> {
        let mut frames = Vec::new();
        for (port, capture) in (1..).zip(&mut self.captures) {
            capture.file.read_to_end(&mut capture.unread).unwrap();
            let mut rest = &capture.unread[..];
            while let Ok((after, record)) = pcap_parser::parse_pcap_frame(rest) {
                frames.push((port, record.data.to_vec()));
                rest = after;
            }
            capture.unread = rest.to_vec();
        }
        frames
    }
}
