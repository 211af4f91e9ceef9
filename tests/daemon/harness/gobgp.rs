//! A private GoBGP, in AS 64500.

use std::net::SocketAddr;

use super::process::{Process, free_address, output_of, program};
use super::sandbox::Sandbox;
use super::wait::wait_until;

pub struct Gobgp {
    pub process: Process,
    api: SocketAddr,
    _folder: Sandbox,
}

impl Gobgp {
    /// `more` continues `[global.config]`.
    pub fn start(more: &str) -> Self {
        let (folder, api) = (Sandbox::new(), free_address());
        folder.write(
            "gobgp.toml",
            format!("[global.config]\nas = 64500\nrouter-id = '192.0.2.77'\n{more}"),
        );
        let mut command = program("gobgpd");
        command.arg("-f").arg(folder.path("gobgp.toml")).args(["--pprof-disable", "--api-hosts"]);
        let process = Process::spawn(command.arg(api.to_string()), folder.path("log"));
        let gobgp = Self { process, api, _folder: folder };
        wait_until("GoBGP", || {
            gobgp.process.output().contains("Finished reading")
                && gobgp.client("global").output().unwrap().stdout.starts_with(b"AS:        64500")
        });
        gobgp
    }

    /// The section that sends `view` to `station`, as the example has it.
    pub fn monitored(station: SocketAddr, view: &str) -> String {
        let example = include_str!("../../../config/routers/gobgp-bmp.toml");
        example.replace("11019", &station.port().to_string()).replace("local-rib", view)
    }

    fn client(&self, words: &str) -> std::process::Command {
        let mut command = program("gobgp");
        command.args(["-u", &self.api.ip().to_string(), "-p", &self.api.port().to_string()]);
        command.args(words.split(' '));
        command
    }

    pub fn ask(&self, words: &str) -> String {
        output_of(&mut self.client(words))
    }
}
