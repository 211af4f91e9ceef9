//! `config/lab.sh`, in which real hosts ping through the agent.

use std::process::Command;

use crate::harness::agent::BINARY;
use crate::harness::process::{Process, output_of, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::wait_until;
use crate::skip::skip;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/lab.sh");

/// Starts the lab as root, with its files in `folder`.
fn start(folder: &Sandbox, arguments: &[&str]) -> Option<Lab> {
    let mut command = Command::new("env");
    if output_of(Command::new("id").arg("-u")).trim() != "0" {
        if !Command::new("sudo").args(["-n", "true"]).output().is_ok_and(|it| it.status.success()) {
            skip("the lab needs root, or sudo without a password");
            return None;
        }
        command = Command::new("sudo");
        command.args(["-n", "env"]);
    }
    command.arg(format!("TMPDIR={}", folder.path("").display())).arg(SCRIPT).args(arguments);
    Some(Lab(Process::spawn(&mut command, folder.path("lab.log"))))
}

struct Lab(Process);

impl Lab {
    /// Its folder and its namespaces are named after it, and each of its daemons names the folder.
    fn traces(&self, folder: &Sandbox) -> Vec<String> {
        let output = self.0.output();
        let name = output.split_whitespace().find(|word| word.starts_with("rulecache-"));
        let name = name.expect("the lab says its name");
        let mut traces = output_of(program("ip").args(["netns", "list"]));
        traces += &output_of(Command::new("ps").args(["-eww", "-o", "args"]));
        traces += &output_of(Command::new("ls").arg(folder.path("")));
        traces.lines().filter(|line| line.contains(name)).map(String::from).collect()
    }
}

impl Drop for Lab {
    /// Killed outright, it could not clean up.
    fn drop(&mut self) {
        if self.0.ended().is_none() {
            self.0.signal("TERM");
            self.0.exit_code();
        }
    }
}

#[test]
fn a_host_pings_through_the_lab_and_the_misses_stop() {
    let folder = Sandbox::new();
    let Some(mut lab) = start(&folder, &[BINARY]) else { return };
    assert_eq!(lab.0.exit_code(), Some(0));
    assert!(lab.0.output().contains("The misses have stopped"));
    assert_eq!(lab.traces(&folder), [""; 0]);
}

#[test]
fn the_lab_cleans_up_when_it_is_interrupted() {
    let folder = Sandbox::new();
    let Some(mut lab) = start(&folder, &["--keep", BINARY]) else { return };
    wait_until("the lab to be up", || lab.0.output().contains("Ctrl-C"));
    // Four namespaces, four daemons and the folder.
    assert!(lab.traces(&folder).len() >= 9, "{:?}", lab.traces(&folder));
    lab.0.signal("TERM");
    assert_eq!(lab.0.exit_code(), Some(143));
    assert_eq!(lab.traces(&folder), [""; 0]);
}

#[test]
fn the_lab_cleans_up_when_the_agent_fails() {
    let folder = Sandbox::new();
    let Some(mut lab) = start(&folder, &["/bin/false"]) else { return };
    assert_eq!(lab.0.exit_code(), Some(1));
    assert!(lab.0.output().contains("agent has ended"));
    assert_eq!(lab.traces(&folder), [""; 0]);
}
