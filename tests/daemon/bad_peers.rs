//! A switch that misbehaves harms neither the agent nor the other switches.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use crate::harness::agent::{Agent, accepting_bgp};
use crate::harness::frames::Probe;
use crate::harness::ovs::Ovs;
use crate::harness::scripted_peer::{ScriptedPeer, announcement};
use crate::harness::scripted_switch::{
    FLOW_MOD, PACKET_OUT, ScriptedSwitch, frame_in, message, packet_in, priority_in,
};
use crate::harness::wait::{PATIENCE, eventually, wait_until};
use crate::network::{Network, agent_with, config};
use crate::routes::{Routes, ip};

fn agent(more_config: &str) -> Agent {
    agent_with(&(config("tc", 10, 1) + more_config), &Routes::of(&[("10.0.0.0/8", 2)]))
}

fn running_switch(agent: &Agent, datapath_id: u64) -> ScriptedSwitch {
    let mut switch = ScriptedSwitch::connect(agent.address("openflow"), datapath_id);
    switch.serve_until("the switch to run", || agent.switch(datapath_id)["state"] == "running");
    switch
}

fn miss(id: u64) -> Vec<u8> {
    Probe { id, destination: ip("10.0.0.1") }.arriving()
}

/// The next packet-out must be the answer to a new miss.
#[track_caller]
fn assert_is_served(switch: &mut ScriptedSwitch) {
    switch.sender.send(&packet_in(&miss(7))).unwrap();
    let mut answers = Vec::new();
    wait_until("a packet-out", || {
        let note = |kind, body: &[u8]| {
            answers.extend((kind == PACKET_OUT).then(|| Probe::id_in(frame_in(body))));
        };
        switch.serve(note).unwrap();
        !answers.is_empty()
    });
    assert_eq!(answers, [Some(7)]);
}

#[track_caller]
fn assert_is_dropped_with_a_reason(agent: &Agent, bytes: &[u8]) {
    let complaints = agent.complaints().len();
    let mut stream = TcpStream::connect(agent.address("openflow")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(bytes).unwrap();
    if let Err(error) = stream.read_to_end(&mut Vec::new()) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
    wait_until("a logged reason", || agent.complaints().len() > complaints);
}

#[test]
fn nonsense_ends_only_its_own_connection() {
    let shorter_than_its_header = [message(0, 0, &[]), vec![4, 10, 0, 3, 0, 0, 0, 0]].concat();
    for nonsense in [&shorter_than_its_header[..], &[0xff; 1 << 16]] {
        let agent = agent("");
        let mut good = running_switch(&agent, 1);
        assert_is_dropped_with_a_reason(&agent, nonsense);
        assert_is_served(&mut good);
    }
}

#[test]
fn a_switch_that_speaks_only_openflow_1_0_is_refused() {
    let agent = agent("");
    assert_is_dropped_with_a_reason(&agent, &[1, 0, 0, 8, 0, 0, 0, 1]);
    agent.complaint("1.3");
    assert_is_served(&mut running_switch(&agent, 1));
}

#[test]
fn odd_packet_ins_are_dropped_and_the_connection_goes_on() {
    let agent = agent("");
    let mut switch = running_switch(&agent, 1);
    let frame = miss(1);
    let not_ip = [&frame[..12], &[0x88, 0xcc], &frame[14..]].concat();
    for odd in [&[], &frame[..9], &frame[..24], &not_ip[..]] {
        switch.sender.send(&packet_in(odd)).unwrap();
    }
    assert_is_served(&mut switch);
    assert_eq!(agent.switch(1)["discarded"], 4);
    agent.complaint("message dropped");
}

#[test]
fn a_datapath_id_outside_the_allow_list_is_refused_before_any_write() {
    let agent = agent("datapath_ids = ['00000000000000a1']\n");
    let mut stranger = ScriptedSwitch::connect(agent.address("openflow"), 0xb2);
    wait_until("the agent to hang up", || {
        stranger.serve(|kind, _| assert_ne!(kind, FLOW_MOD)).is_err()
    });
    agent.complaint("00000000000000b2");
    assert!(agent.switch(0xb2).is_null());
    assert_is_served(&mut running_switch(&agent, 0xa1));
}

#[test]
fn a_switch_that_stops_reading_has_its_misses_shed_and_holds_up_nothing_else() {
    let agent = agent(&accepting_bgp(Ipv4Addr::LOCALHOST.into()));
    let mut peer = ScriptedPeer::complete(agent.address("bgp"));
    let mut network = Network::join(agent, Ovs::start(100), Routes::of(&[("10.0.0.0/8", 2)]));
    let mut stuck = running_switch(&network.agent, 1);
    assert_is_served(&mut stuck);
    stuck.serve_until("the install", || {
        let switch = network.agent.switch(1);
        switch["entries"] == 1 && switch["pending_writes"] == 0
    });

    let mut frame = miss(1);
    frame.resize(1500, 0);
    let flood = packet_in(&frame).repeat(1000);
    wait_until("misses to be shed", || {
        stuck.sender.send(&flood).unwrap();
        network.agent.switch(1)["shed"].as_u64().unwrap() > 0
    });

    network.cache("10.0.0.0/8");
    let inside = "10.1.0.0/16".parse().unwrap();
    peer.send(&announcement(&[inside], Ipv4Addr::new(192, 0, 2, 3), 64502));
    network.routes.0.insert(inside.into(), 3);
    eventually(|| network.agent.status()["routes"].clone(), 2);
    network.assert_hits(1, &network.routes.edges());

    let mut is_written = false;
    wait_until("the write that was not shed", || {
        let note = |kind, body: &[u8]| is_written |= kind == FLOW_MOD && priority_in(body) == 116;
        stuck.serve(note).unwrap();
        is_written
    });
}
