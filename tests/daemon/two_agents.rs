//! Two agents are controllers of one real Open vSwitch.

use std::net::SocketAddr;

use fastrand::Rng;

use crate::harness::agent::Agent;
use crate::harness::ovs::{DATAPATH_ID, Ovs};
use crate::harness::process::free_address;
use crate::harness::wait::{eventually, wait_for, wait_until};
use crate::network::{Network, agent_with, config};
use crate::routes::Routes;

fn agent(address: SocketAddr, routes: &Routes) -> Agent {
    agent_with(&config("tc", 20, 2).replace("listen = 0", &format!("listen = '{address}'")), routes)
}

fn state(agent: &Agent) -> serde_json::Value {
    agent.switch(DATAPATH_ID)["state"].take()
}

#[test]
fn one_is_master_and_the_other_stands_by_until_that_dies_or_hangs() {
    let rng = &mut Rng::with_seed(1);
    let (routes, addresses) = (Routes::nested(100, rng), [free_address(), free_address()]);
    let mut other = agent(addresses[1], &routes);
    let mut network = Network::join(agent(addresses[0], &routes), Ovs::start(100), routes.clone());
    network.ovs.appctl("upcall/disable-megaflows", &[]);
    // Both connect at the same moment.
    network.ovs.vsctl("del-controller br0");
    eventually(|| state(&network.agent), serde_json::Value::Null);
    network.ovs.connect_all(&addresses);
    let mut assert_one_forwards = |network: &mut Network, other: &mut Agent| {
        let is_other_master =
            wait_for("one master", || match [state(&network.agent), state(other)] {
                states if states == ["running", "standby"] => Some(false),
                states if states == ["standby", "running"] => Some(true),
                _ => None,
            });
        if is_other_master {
            std::mem::swap(&mut network.agent, other);
        }
        network.settle();
        network.assert_forwards(1, &routes.traffic(800, rng));
        network.settle();
        assert_eq!(other.get("/healthz").0, 200);
    };
    assert_one_forwards(&mut network, &mut other);

    network.agent.process.signal("STOP");
    eventually(|| state(&other), "running");
    network.agent.process.signal("CONT");
    assert_one_forwards(&mut network, &mut other);
    assert!(network.count("adopted") > 0);

    let address = network.agent.address("openflow");
    network.agent.process.kill();
    eventually(|| state(&other), "running");
    network.agent = agent(address, &routes);
    assert_one_forwards(&mut network, &mut other);
    assert_eq!(other.address("openflow"), address, "the one that came back stands by");
}

#[test]
fn a_lone_agent_that_restarts_does_not_stand_by_for_its_own_lease() {
    let (address, routes) = (free_address(), Routes::of(&[("10.0.0.0/8", 2), ("11.0.0.0/8", 3)]));
    let mut network = Network::join(agent(address, &routes), Ovs::start(100), routes.clone());
    network.cache("11.0.0.0/8");
    network.agent.process.kill();
    // So that it cannot have timed out, however slow this machine is.
    let flows = network.ovs.ofctl("--no-stats dump-flows br0 dl_type=0x88b5");
    let lease = flows.replace("hard_timeout=3,", "").replace(' ', ",");
    network.ovs.ofctl(&format!("add-flow br0 {lease}"));

    let pinning = config("tc", 20, 2).replace("[cache]", "[cache]\npins = '10.0.0.0/8'");
    network.agent =
        agent_with(&pinning.replace("listen = 0", &format!("listen = '{address}'")), &routes);
    wait_until("the agent to run", || state(&network.agent) == "running");
    assert!(!network.agent.process.output().contains("standing by"));
    let ready =
        network.agent.log().into_iter().find(|line| line["message"] == "switch ready").unwrap();
    assert_eq!([&ready["found"], &ready["adopted"], &ready["removed"]], [1, 1, 0]);
}
