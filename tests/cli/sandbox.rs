//! A temporary folder to run the command in, and small input files for it.

use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

pub struct Sandbox(TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub fn text(self) -> String {
        assert_eq!(self.code, 0, "{}", self.stderr);
        self.stdout
    }

    pub fn json(self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A sandbox in which `name` is a link to `target`.
    pub fn linking(name: &str, target: &Path) -> Self {
        let sandbox = Self::new();
        std::os::unix::fs::symlink(target.canonicalize().unwrap(), sandbox.path(name)).unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Runs `rulecache` with `arguments`, split at spaces.
    pub fn run(&self, arguments: &str) -> Output {
        self.pipe(Vec::new(), arguments)
    }

    pub fn pipe(&self, stdin: Vec<u8>, arguments: &str) -> Output {
        let output = Command::new(env!("CARGO_BIN_EXE_rulecache"))
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .write_stdin(stdin)
            .output()
            .unwrap();
        Output {
            code: output.status.code().unwrap(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

/// A raw-IP pcap with one packet for each second and destination.
pub fn capture(packets: &[(u32, &str)]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4u32, 0x0004_0002, 0, 0, 65_535, 101].map(u32::to_le_bytes).concat();
    for (second, destination) in packets {
        file.extend([*second, 0, 20, 20].map(u32::to_le_bytes).concat());
        file.extend([0x45, 0, 0, 20, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1]);
        file.extend(destination.parse::<Ipv4Addr>().unwrap().octets());
    }
    file
}

pub fn announcement(second: u32, prefix: &str, next_hop: &str) -> String {
    format!(
        "BGP4MP|{second}|A|192.0.2.254|64500|{prefix}|64500 64501 64502|IGP|{next_hop}|0|0||NAG||\n"
    )
}

pub fn withdrawal(second: u32, prefix: &str) -> String {
    format!("BGP4MP|{second}|W|192.0.2.254|64500|{prefix}\n")
}
