//! Starting, reloading and stopping.

use std::io::Write;
use std::process::Command;

use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::harness::agent::{Agent, BINARY};
use crate::harness::process::program;
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::eventually;
use crate::network::{Network, ROUTE_FILE, agent_with, config};
use crate::routes::{Routes, ip};
use crate::skip::skip;

const ROUTES: [(&str, u32); 3] = [("10.0.0.0/8", 2), ("10.1.0.0/16", 3), ("2001:db8::/36", 4)];

fn warm_network() -> Network {
    let mut network = Network::start(&config("tc", 10, 2), Routes::of(&ROUTES));
    for (prefix, _) in ROUTES {
        network.cache(prefix);
    }
    network
}

fn cut_route_file() -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(Routes::nested(500, &mut Rng::with_seed(4)).text().as_bytes()).unwrap();
    let whole = encoder.finish().unwrap();
    whole[..whole.len() / 2].into()
}

fn bad_route_files() -> [Vec<u8>; 2] {
    [
        cut_route_file(),
        b"10.0.0.0/8 192.0.2.1\n10.1.0.0/33 192.0.2.2\n10.2.0.0/16 192.0.2.1\n".into(),
    ]
}

#[test]
fn a_route_file_that_is_cut_off_or_has_errors_stops_the_start() {
    for content in bad_route_files() {
        let config = config("tc", 10, 2) + ROUTE_FILE;
        let mut agent = Agent::spawn(Command::new(BINARY), &config, &[("routes.txt", &content)]);
        assert_eq!(agent.process.exit_code(), Some(1));
        assert!(agent.process.output().contains("routes.txt"));
        assert_eq!(agent.listening("openflow"), None);
    }
}

#[test]
fn sighup_reloads_the_route_file_and_corrects_the_switch() {
    let mut network = warm_network();
    network.routes = Routes::of(&[
        ("10.0.0.0/8", 2),
        ("10.2.0.0/16", 4),
        ("10.3.0.0/16", 1),
        ("2001:db8::/36", 3),
    ]);
    network.agent.folder.write("routes.txt", network.routes.text());
    network.agent.process.signal("HUP");
    eventually(|| network.agent.status()["routes"].clone(), 4);
    network.settle();
    network.assert_forwards(1, &[ip("10.1.0.1")]);
    network.assert_forwards_every_route();
}

#[test]
fn sighup_keeps_the_old_table_if_the_route_file_is_bad() {
    for content in bad_route_files() {
        let mut network = warm_network();
        network.agent.folder.write("routes.txt", content);
        network.agent.process.signal("HUP");
        network.agent.complaint("routes.txt");
        assert_eq!(network.agent.status()["routes"], ROUTES.len());
        network.assert_hits(1, &network.routes.edges());
    }
}

#[test]
fn sigterm_and_sigint_stop_the_agent_and_leave_the_entries() {
    for signal in ["TERM", "INT"] {
        let mut network = warm_network();
        let flows = network.ovs.flows();
        network.agent.process.signal(signal);
        assert_eq!(network.agent.process.exit_code(), Some(0));
        assert_eq!(network.ovs.flows(), flows);
        network.ovs.sync_datapath();
        network.assert_forwards(1, &network.routes.edges());
    }
}

#[test]
fn listening_beyond_loopback_warns_that_nothing_is_authenticated() {
    let quiet = agent_with(&config("tc", 10, 2), &Routes::of(&ROUTES));
    quiet.status();
    assert!(quiet.complaints().is_empty());

    // In a network namespace of its own, where nothing can reach it. Without root that takes a
    // user namespace, which some systems forbid.
    let unshare = || {
        let mut command = program("unshare");
        command.args(["--map-root-user", "--net"]);
        command
    };
    if !unshare().arg("true").status().unwrap().success() {
        return skip("no user namespaces");
    }
    for section in ["openflow", "http"] {
        let mut command = unshare();
        command.arg(BINARY);
        let config = format!("[cache]\ncapacity = 10\n[{section}]\nlisten = '0.0.0.0:0'\n");
        Agent::spawn(command, &config, &[]).complaint("authenticated");
    }
}

#[test]
fn a_port_that_is_taken_stops_the_start() {
    let first = agent_with(&config("tc", 10, 2), &Routes::of(&ROUTES));
    let address = first.address("openflow").to_string();
    let config = format!("[cache]\ncapacity = 10\n[openflow]\nlisten = '{address}'\n");
    let mut second = Agent::spawn(Command::new(BINARY), &config, &[]);
    assert_eq!(second.process.exit_code(), Some(1));
    assert!(second.process.output().contains(&address));
}

#[test]
fn check_accepts_a_good_configuration_without_opening_its_sockets() {
    let running = agent_with(&config("tc", 10, 2), &Routes::of(&ROUTES));
    let taken = running.address("openflow");
    let sandbox = Sandbox::new();
    sandbox.write("a.toml", format!("[cache]\ncapacity = 10\n[openflow]\nlisten = '{taken}'\n"));
    sandbox.run("run --config a.toml --check").text();
}

#[test]
fn check_points_at_the_line_of_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("a.toml", "[cache]\ncapacity = 10\n\n[openflow]\nlisen = 6653\n");
    let output = sandbox.run("run --config a.toml --check");
    assert_eq!(output.code, 1);
    assert!(output.stderr.contains("a.toml, line 5"), "{}", output.stderr);
}
