//! A private copy of FRR, for a test that runs as root in a network namespace of its own.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::process::{Process, output_of, program};
use super::sandbox::Sandbox;
use super::wait::wait_until;

pub struct Frr {
    _daemons: Vec<Process>,
    folder: Sandbox,
}

impl Frr {
    /// Each of `daemons` is a name and any flags.
    pub fn start(daemons: &[&str]) -> Self {
        let folder = Sandbox::new();
        let start = |daemon: &&str| {
            let mut words = daemon.split(' ');
            let name = words.next().unwrap();
            let file = |extension| folder.path(&format!("{name}.{extension}"));
            let mut command = program(&format!("/usr/lib/frr/{name}"));
            // It refuses a user who is not in the group of its sockets.
            command.args(words).args(["-u", "root", "-g", "frrvty", "-P", "0", "-f", "/dev/null"]);
            command.arg("--vty_socket").arg(folder.path("")).arg("-i").arg(file("pid"));
            let process = Process::spawn(command.arg("-z").arg(folder.path("zserv")), file("log"));
            wait_until(name, || file("vty").exists());
            process
        };
        Self { _daemons: daemons.iter().map(start).collect(), folder }
    }

    pub fn sockets(&self) -> PathBuf {
        self.folder.path("")
    }

    pub fn vtysh(&self) -> Command {
        let mut command = program("vtysh");
        command.arg("--vty_socket").arg(self.sockets());
        command
    }

    pub fn ask(&self, command: &str) -> String {
        output_of(self.vtysh().args(["-c", command]))
    }

    pub fn load(&self, file: &Path) {
        output_of(self.vtysh().arg("-f").arg(file));
    }

    pub fn configure(&self, config: &str) {
        self.load(&self.folder.write("config", config).path("config"));
    }
}
