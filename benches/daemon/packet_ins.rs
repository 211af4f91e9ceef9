//! Packet-ins answered a second, beside a controller that does nothing but answer them.

use std::net::SocketAddr;
use std::time::Instant;

use crate::compare::compare;
use crate::harness::process::{Process, free_address, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::scripted_switch::{FLOW_MOD, PACKET_OUT, ScriptedSwitch};
use crate::harness::wait::{PATIENCE, wait_until};
use crate::table::Table;

const PACKETS: u64 = 500_000;
/// Packet-ins in one write.
const BATCH: usize = 250;
/// The most packet-ins that wait for an answer.
const WINDOW: usize = 4 * BATCH;

fn answers_a_second(switch: &mut ScriptedSwitch, batches: &[Vec<u8>]) -> f64 {
    let (mut sent, mut answered) = (0, 0);
    let start = Instant::now();
    let mut unsent = batches.iter();
    while answered < batches.len() * BATCH {
        while sent - answered + BATCH <= WINDOW
            && let Some(batch) = unsent.next()
        {
            switch.sender.send(batch).unwrap();
            sent += BATCH;
        }
        switch.serve(|kind, _| answered += usize::from(kind == PACKET_OUT)).unwrap();
        assert!(start.elapsed() < PATIENCE, "only {answered} of {sent} were answered");
    }
    answered as f64 / start.elapsed().as_secs_f64()
}

/// Both controllers write a table-miss entry once they are ready for packet-ins.
fn connect(controller: SocketAddr) -> ScriptedSwitch {
    let mut switch = ScriptedSwitch::connect(controller, 1);
    let mut is_ready = false;
    wait_until("a table-miss entry", || {
        switch.serve(|kind, _| is_ready |= kind == FLOW_MOD).unwrap();
        is_ready
    });
    switch
}

pub fn run(table: &Table) {
    let batches: Vec<_> = table.misses(PACKETS).chunks(BATCH).map(<[_]>::concat).collect();
    let [agent, hub] = compare([
        &|| {
            let agent = table.agent("capacity = 16000");
            let mut switch = connect(agent.address("openflow"));
            switch.serve_until("the agent", || agent.switch(1)["state"] == "running");
            answers_a_second(&mut switch, &batches)
        },
        &|| {
            let (folder, address) = (Sandbox::new(), free_address());
            let mut command = program("ovs-testcontroller");
            command.env("OVS_RUNDIR", folder.path(""));
            command.args(["--hub", "--noflow", "-O", "OpenFlow13"]);
            command.arg(format!("ptcp:{}:{}", address.port(), address.ip()));
            let _hub = Process::spawn(&mut command, folder.path("hub.log"));
            answers_a_second(&mut connect(address), &batches)
        },
    ]);
    println!(
        "packet-ins answered a second: {agent:.0}; ovs-testcontroller: {hub:.0}; ratio {:.2}",
        agent / hub
    );
}
