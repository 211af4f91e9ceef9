//! `config/lab.sh`, in which real hosts ping through the agent.

use std::process::Command;

use crate::harness::agent::BINARY;
use crate::harness::process::{Process, is_root, output_of, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::wait_until;
use crate::skip::skip;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/lab.sh");

fn as_root(script: &str) -> Command {
    let is_root = is_root();
    let mut command = Command::new(if is_root { "env" } else { "sudo" });
    command.args((!is_root).then_some("-n")).args(["sh", "-c", script, "sh"]);
    command
}

struct Lab {
    process: Process,
    folder: Sandbox,
}

impl Lab {
    fn start(arguments: &[&str]) -> Option<Self> {
        if !as_root("true").output().is_ok_and(|output| output.status.success()) {
            skip("the lab needs root, or sudo without a password");
            return None;
        }
        let folder = Sandbox::new();
        let mut command = as_root(r#"echo $$ >pid; TMPDIR=$PWD exec "$@""#);
        command.current_dir(folder.path("")).arg(SCRIPT).args(arguments);
        Some(Self { process: Process::spawn(&mut command, folder.path("lab.log")), folder })
    }

    /// The signal goes to the script itself, since a user may not signal `sudo`.
    fn terminate(&mut self) -> Option<i32> {
        output_of(as_root("kill -TERM $(cat pid)").current_dir(self.folder.path("")));
        self.process.exit_code()
    }

    /// Its folder and its namespaces are named after it, and each of its daemons names the folder.
    fn traces(&self) -> Vec<String> {
        let output = self.process.output();
        let name = output.split_whitespace().find(|word| word.starts_with("rulecache-"));
        let name = name.expect("the lab says its name");
        let mut traces = output_of(program("ip").args(["netns", "list"]));
        traces += &output_of(Command::new("ps").args(["-eww", "-o", "args"]));
        traces += &output_of(Command::new("ls").arg(self.folder.path("")));
        traces.lines().filter(|line| line.contains(name)).map(String::from).collect()
    }
}

impl Drop for Lab {
    /// Killed outright, it could not clean up.
    fn drop(&mut self) {
        if self.process.ended().is_none() {
            self.terminate();
        }
    }
}

#[test]
fn a_host_pings_through_the_lab_and_the_misses_stop() {
    let Some(mut lab) = Lab::start(&[BINARY]) else { return };
    assert_eq!(lab.process.exit_code(), Some(0));
    assert!(lab.process.output().contains("The misses have stopped"));
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn the_lab_cleans_up_when_it_is_interrupted() {
    let Some(mut lab) = Lab::start(&["--keep", BINARY]) else { return };
    wait_until("the lab to be up", || lab.process.output().contains("Ctrl-C"));
    // Four namespaces, four daemons and the folder.
    assert!(lab.traces().len() >= 9, "{:?}", lab.traces());
    assert_eq!(lab.terminate(), Some(143));
    assert_eq!(lab.traces(), [""; 0]);
}

#[test]
fn the_lab_cleans_up_when_the_agent_fails() {
    let Some(mut lab) = Lab::start(&["/bin/false"]) else { return };
    assert_eq!(lab.process.exit_code(), Some(1));
    assert!(lab.process.output().contains("agent has ended"));
    assert_eq!(lab.traces(), [""; 0]);
}
