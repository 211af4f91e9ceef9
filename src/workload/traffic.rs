//! Packets from a fixed number of concurrent flows.

use std::net::IpAddr;

use fastrand::Rng;

use super::popularity::Popularity;
use super::routes::address_in;
use crate::input::Packet;
use crate::table::Timestamp;

const CONCURRENT_FLOWS: u32 = 1000;
const LONGEST_FLOW: f64 = 10_000.0;
const PARETO_SHAPE: f64 = 1.3;
/// Frame lengths in the proportions of the common "simple IMIX", with room for an IPv6 header.
const FRAME_BYTES: [u32; 12] = [64, 64, 64, 64, 64, 64, 64, 590, 590, 590, 590, 1514];

#[derive(Clone, Copy)]
struct Flow {
    destination: IpAddr,
    packets_left: u32,
}

pub(super) struct Flows<'a> {
    popularity: &'a Popularity,
    random: Rng,
    flows: Vec<Flow>,
}

impl<'a> Flows<'a> {
    pub fn new(popularity: &'a Popularity, random: Rng) -> Self {
        let ended = Flow { destination: [0; 4].into(), packets_left: 0 };
        Self { popularity, random, flows: vec![ended; CONCURRENT_FLOWS as usize] }
    }

    pub fn packet(&mut self, time: Timestamp) -> Packet {
        let random = &mut self.random;
        let place = random.u32(..CONCURRENT_FLOWS);
        let flow = &mut self.flows[place as usize];
        if flow.packets_left == 0 {
            flow.destination = address_in(self.popularity.by_traffic(random), random);
            flow.packets_left =
                (4.0 * random.f64().powf(-1.0 / PARETO_SHAPE)).min(LONGEST_FLOW) as u32;
        }
        flow.packets_left -= 1;
        let bytes = FRAME_BYTES[usize::from(random.u8(..FRAME_BYTES.len() as u8))];
        Packet { label: place as u16, ..Packet::one(time, flow.destination, bytes) }
    }
}
