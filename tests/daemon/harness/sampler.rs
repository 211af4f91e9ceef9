//! Plays a switch that exports sFlow.

#[allow(dead_code, reason = "the unit tests use the rest")]
#[path = "../../../src/wire/samples/examples.rs"]
pub mod examples;

use std::net::{IpAddr, UdpSocket};

use self::examples::{flow_sample, sflow, tagged, words};
use super::agent::Agent;
use super::frames::Probe;
use super::wait::eventually;

/// Few enough datagrams that the agent's socket drops none.
const BURST: usize = 20;

/// One sample for each destination, which stands for `rate` packets.
pub fn datagram(number: u32, rate: u32, destinations: &[IpAddr]) -> Vec<u8> {
    let sample = |&destination: &IpAddr| {
        let frame = Probe { id: 0, destination }.arriving();
        let header = words(&[1, frame.len() as u32, 0, frame.len() as u32]);
        let padding = vec![0; frame.len().next_multiple_of(4) - frame.len()];
        let vlans = tagged(1001, &[0; 16]);
        flow_sample(rate, &[vlans, tagged(1, &[header, frame, padding].concat())])
    };
    sflow(number, &destinations.iter().map(sample).collect::<Vec<_>>())
}

impl Agent {
    /// Returns once the agent has taken the samples.
    pub fn sample(&self, rate: u32, destinations: &[IpAddr]) {
        let received = || self.status()["samples"][0]["datagrams"].as_u64().unwrap();
        let (socket, to) = (UdpSocket::bind("127.0.0.1:0").unwrap(), self.address("sflow"));
        let mut sent = received();
        for burst in destinations.chunks(10 * BURST) {
            for destinations in burst.chunks(10) {
                sent += 1;
                socket.send_to(&datagram(sent as u32, rate, destinations), to).unwrap();
            }
            eventually(received, sent);
        }
    }
}
