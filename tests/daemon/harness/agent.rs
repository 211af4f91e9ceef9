//! The daemon as a process, seen through its log and its HTTP server.

use std::net::{IpAddr, SocketAddr};
use std::process::Command;

use serde_json::Value;

use super::process::Process;
use super::sandbox::Sandbox;
use super::wait::{PATIENCE, eventually, wait_for, wait_until};

pub const BINARY: &str = env!("CARGO_BIN_EXE_rulecache");
pub const AGENT_ASN: u32 = 64512;
pub const PEER_ASN: u32 = 64500;

/// The `[bgp]` section for one neighbour that connects to the agent.
pub fn accepting_bgp(neighbor: IpAddr) -> String {
    format!(
        "[bgp]\nlisten = 0\nasn = {AGENT_ASN}\nrouter_id = '192.0.2.254'\n{}",
        neighbor_section(neighbor, PEER_ASN, "")
    )
}

/// The section for one more neighbour, which ends with `keys`.
pub fn neighbor_section(address: IpAddr, asn: u32, keys: &str) -> String {
    format!("[[bgp.neighbor]]\naddress = '{address}'\nasn = {asn}\n{keys}\n")
}

pub struct Agent {
    pub process: Process,
    pub folder: Sandbox,
}

impl Agent {
    /// Starts it in a folder with `files`, and waits for its HTTP server.
    pub fn start(config: &str, files: &[(&str, &[u8])]) -> Self {
        let config = format!("{config}\n[http]\nlisten = 0\n");
        let mut agent = Self::spawn(Command::new(BINARY), &config, files);
        wait_for("the agent to listen", || {
            assert_eq!(agent.process.ended(), None, "the agent has ended");
            agent.listening("http")
        });
        agent
    }

    /// `command` is the binary, or something that ends by running it.
    pub fn spawn(mut command: Command, config: &str, files: &[(&str, &[u8])]) -> Self {
        let folder = Sandbox::new();
        folder.write("agent.toml", format!("{config}\n[log]\nformat = 'json'\n"));
        for (name, content) in files {
            folder.write(name, content);
        }
        command.args(["run", "--config"]).arg(folder.path("agent.toml"));
        Self { process: Process::spawn(&mut command, folder.path("agent.log")), folder }
    }

    /// Edits its configuration, sends SIGHUP, and waits until it has taken or refused the file.
    #[track_caller]
    pub fn reload(&self, edit: impl FnOnce(String) -> String) {
        let text = String::from_utf8(self.folder.read("agent.toml")).unwrap();
        let answers = || {
            let output = self.process.output();
            output.matches("configuration reloaded").count()
                + output.matches("not reloaded").count()
        };
        let before = answers();
        self.folder.write("agent.toml", edit(text));
        self.process.signal("HUP");
        wait_until("the reload", || answers() > before);
    }

    /// The same for one piece of its text, which must be there.
    #[track_caller]
    pub fn change(&self, old: &str, new: &str) {
        self.reload(|text| {
            assert!(text.contains(old), "{old:?} is not in {text}");
            text.replacen(old, new, 1)
        });
    }

    pub fn log(&self) -> Vec<Value> {
        // The last line may be half written.
        self.process.output().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Waits for a warning or an error that has `text` in its message or fields.
    #[track_caller]
    pub fn complaint(&self, text: &str) -> Value {
        wait_for(&format!("a complaint about {text:?}"), || {
            self.complaints().into_iter().find(|line| line.to_string().contains(text))
        })
    }

    pub fn complaints(&self) -> Vec<Value> {
        let mut log = self.log();
        log.retain(|line| line["level"] == "WARN" || line["level"] == "ERROR");
        log
    }

    pub fn listening(&self, service: &str) -> Option<SocketAddr> {
        let is_it = |line: &Value| line["message"] == "listening" && line["service"] == service;
        Some(self.log().into_iter().find(is_it)?["address"].as_str()?.parse().unwrap())
    }

    #[track_caller]
    pub fn address(&self, service: &str) -> SocketAddr {
        wait_for(&format!("the {service} socket"), || self.listening(service))
    }

    /// The status code and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        let request = ureq::get(format!("http://{}{path}", self.address("http"))).config();
        let request = request.proxy(None).http_status_as_error(false);
        let mut response = request.timeout_global(Some(PATIENCE)).build().call().unwrap();
        (response.status().as_u16(), response.body_mut().read_to_string().unwrap())
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.get("/status").1).unwrap()
    }

    /// Waits until the first target has been read back. Before that, no policy hears of a sample.
    #[track_caller]
    pub fn wait_until_running(&self) {
        eventually(|| self.status()["switches"][0]["state"].clone(), "running");
    }

    /// The status of one switch, or null while it is not connected.
    pub fn switch(&self, datapath_id: u64) -> Value {
        let id = format!("{datapath_id:016x}");
        let status = self.status();
        let mut switches = status["switches"].as_array().unwrap().iter();
        switches.find(|switch| switch["datapath_id"] == *id).cloned().unwrap_or_default()
    }

    /// Waits until `/healthz` fails with `text`.
    #[track_caller]
    pub fn problem(&self, text: &str) {
        wait_until(
            &format!("a problem with {text:?}"),
            || matches!(self.get("/healthz"), (503, problems) if problems.contains(text)),
        );
    }

    /// The route that it has for `address`, as `/explain` gives it.
    pub fn route(&self, address: IpAddr) -> Value {
        let (_, text) = self.get(&format!("/explain?address={address}"));
        serde_json::from_str::<Value>(&text).unwrap()["route"].take()
    }

    /// The next hop that it has for `address`, or null.
    pub fn next_hop(&self, address: &str) -> Value {
        self.route(address.parse().unwrap())["next_hop"].clone()
    }

    /// Runs a subcommand against this agent, and returns what it prints.
    pub fn ask(&self, arguments: &str) -> String {
        self.folder.run(&format!("{arguments} --http {}", self.address("http"))).text()
    }
}
