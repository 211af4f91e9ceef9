//! The yardstick's workloads: real tables with modelled traffic, made by `tools/workload`.

use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use etherparse::{LaxNetSlice, LaxSlicedPacket};
use flate2::read::GzDecoder;
use tempfile::TempDir;

pub const PACKETS: u64 = 20_000_000;

pub struct Workload {
    pub routes: PathBuf,
    pub updates: PathBuf,
    pub traffic: PathBuf,
    _folder: TempDir,
}

impl Workload {
    /// Each takes 1.2 GB in a temporary folder. With `RULECACHE_WORKLOADS` set they are kept in
    /// that folder, and made only once.
    pub fn new(shared: &Path, table: &str, profile: &str, seed: u64) -> Self {
        Self::of_length(shared, table, profile, seed, PACKETS)
    }

    pub fn of_length(shared: &Path, table: &str, profile: &str, seed: u64, packets: u64) -> Self {
        Self::of_site(shared, (table, profile, seed), packets, None)
    }

    /// Each site has flows of its own, to routes that are as popular as at the others.
    pub fn of_site(
        shared: &Path,
        (table, profile, seed): (&str, &str, u64),
        packets: u64,
        site: Option<u32>,
    ) -> Self {
        let suffix = site.map(|site| format!("-{site}")).unwrap_or_default();
        let temporary = TempDir::new().unwrap();
        let folder =
            std::env::var_os("RULECACHE_WORKLOADS").map_or(temporary.path().into(), PathBuf::from);
        let file = |extension| {
            folder.join(format!("{table}-{profile}-{seed}-{packets}{suffix}.{extension}"))
        };
        let routes = shared.join(format!("data/tables/{table}.txt.gz"));
        if !file("pcap").exists() {
            fs::create_dir_all(&folder).unwrap();
            let mut tool = Command::new("sh");
            tool.arg(shared.join("tools/workload"));
            tool.args([profile, &seed.to_string(), &packets.to_string()]).arg(file("txt"));
            tool.args(site.map(|site| site.to_string()));
            pipe(&routes, &mut tool, &file("part"));
            fs::rename(file("part"), file("pcap")).unwrap();
        }
        Self { routes, updates: file("txt"), traffic: file("pcap"), _folder: temporary }
    }

    /// `rulecache replay` on this workload, with `flags` split at spaces.
    pub fn replay(&self, flags: &str) -> Command {
        let mut command = self.without_updates();
        command.args(flags.split_whitespace()).arg("--updates").arg(&self.updates);
        command
    }

    #[allow(dead_code, reason = "only the benchmarks of the daemon send the packets")]
    pub fn destinations(&self) -> Vec<IpAddr> {
        let bytes = fs::read(&self.traffic).unwrap();
        let (mut rest, _) = pcap_parser::parse_pcap_header(&bytes).unwrap();
        let mut destinations = Vec::new();
        while let Ok((after, record)) = pcap_parser::parse_pcap_frame(rest) {
            let net = LaxSlicedPacket::from_ethernet(record.data).unwrap().net;
            let Some(LaxNetSlice::Ipv4(ip)) = net else { panic!("the workload is IPv4") };
            destinations.push(ip.header().destination_addr().into());
            rest = after;
        }
        destinations
    }

    pub fn without_updates(&self) -> Command {
        replay(&self.routes, &self.traffic)
    }
}

/// `rulecache replay`, with its results as JSON.
pub fn replay(routes: &Path, traffic: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rulecache"));
    command.args(["replay", "--format", "json", "--routes"]).arg(routes);
    command.arg("--traffic").arg(traffic);
    command
}

/// Runs `tool` on the content of a gzip file.
pub fn pipe(input: &Path, tool: &mut Command, output: &Path) {
    tool.stdin(Stdio::piped()).stdout(File::create(output).unwrap());
    let (mut child, mut content) =
        (tool.spawn().unwrap(), GzDecoder::new(File::open(input).unwrap()));
    std::io::copy(&mut content, &mut child.stdin.take().unwrap()).unwrap();
    assert!(child.wait().unwrap().success(), "{tool:?} failed");
}
