//! Packets by columns, so that few bytes of each pass from the reading core to the others.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use crate::input::{Batch, Packet};
use crate::table::{Memo, RouteId, Table, Timestamp};

#[derive(Default)]
pub struct PacketBatch {
    times: Vec<Timestamp>,
    steps_back: bool,
    /// An IPv4 address, or an index into `ipv6`.
    destinations: Vec<u32>,
    is_ipv6: Vec<bool>,
    ipv6: Vec<Ipv6Addr>,
    /// Of no use once the batch has weights.
    pub bytes: Vec<u32>,
    /// The packets and bytes of each. Empty as long as all are single packets.
    weights: Vec<(u32, u64)>,
    /// Only for a fabric.
    labels: Vec<u16>,
}

impl Batch for PacketBatch {
    fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    fn clear(&mut self) {
        self.times.clear();
        self.steps_back = false;
        self.destinations.clear();
        self.is_ipv6.clear();
        self.ipv6.clear();
        self.bytes.clear();
        self.weights.clear();
        self.labels.clear();
    }
}

impl PacketBatch {
    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn extend(&mut self, packets: &[Packet]) {
        let excess = |packet: &Packet| u64::from(packet.weight >> 1) | packet.bytes >> u32::BITS;
        if self.is_weighted() || packets.iter().fold(0, |bits, packet| bits | excess(packet)) > 0 {
            let singles = &self.bytes[self.weights.len()..];
            self.weights.extend(singles.iter().map(|&bytes| (1, bytes.into())));
            self.weights.extend(packets.iter().map(|packet| (packet.weight, packet.bytes)));
        }
        let joint = self.len().saturating_sub(1);
        self.times.extend(packets.iter().map(|packet| packet.time));
        self.steps_back |= !self.times[joint..].is_sorted();
        self.bytes.extend(packets.iter().map(|packet| packet.bytes as u32));
        self.is_ipv6.extend(packets.iter().map(|packet| packet.destination.is_ipv6()));
        self.destinations.extend(packets.iter().map(|packet| match packet.destination {
            IpAddr::V4(address) => address.to_bits(),
            IpAddr::V6(address) => {
                self.ipv6.push(address);
                self.ipv6.len() as u32 - 1
            }
        }));
    }

    /// Follows [`Self::extend`].
    pub fn keep_labels(&mut self, packets: &[Packet]) {
        self.labels.extend(packets.iter().map(|packet| packet.label));
    }

    #[inline]
    pub fn label(&self, index: usize) -> u16 {
        self.labels.get(index).copied().unwrap_or(0)
    }

    pub fn is_weighted(&self) -> bool {
        !self.weights.is_empty()
    }

    #[inline]
    pub fn weight(&self, index: usize) -> u64 {
        self.weights.get(index).map_or(1, |&(weight, _)| weight.into())
    }

    /// The packets and the bytes that those at `indices` of a weighted batch stand for.
    pub fn weigh(&self, indices: impl Iterator<Item = usize>) -> (u64, u64) {
        indices.fold((0, 0), |(packets, bytes), index| {
            let (weight, own) = self.weights[index];
            (packets + u64::from(weight), u64::saturating_add(bytes, own))
        })
    }

    pub fn time(&self, index: usize) -> Timestamp {
        self.times[index]
    }

    #[inline]
    pub fn destination(&self, index: usize) -> IpAddr {
        match (self.is_ipv6[index], self.destinations[index]) {
            (false, bits) => Ipv4Addr::from_bits(bits).into(),
            (true, place) => self.ipv6[place as usize].into(),
        }
    }

    /// The packet at `start`, and those that follow until one is at `end` or later.
    pub fn run(&self, start: usize, end: Timestamp) -> Range<usize> {
        let after = &self.times[start + 1..];
        let count = if self.steps_back {
            after.iter().position(|&time| time >= end).unwrap_or(after.len())
        } else {
            // Runs are short where updates are many, and each time read costs a trip to another core.
            let mut reach = 1;
            while after.get(reach).is_some_and(|&time| time < end) {
                reach *= 4;
            }
            after[..reach.min(after.len())].partition_point(|&time| time < end)
        };
        start..start + 1 + count
    }

    /// Sets `routes` to those of the packets in `run`.
    pub fn look_up(
        &self,
        run: Range<usize>,
        table: &Table,
        memo: &mut Memo<RouteId>,
        routes: &mut Vec<Option<RouteId>>,
    ) {
        let destinations = &self.destinations[run.clone()];
        memo.get_all(destinations, table, routes);
        if !self.ipv6.is_empty() {
            for ((route, &place), _) in
                routes.iter_mut().zip(destinations).zip(&self.is_ipv6[run]).filter(|(_, is)| **is)
            {
                *route = memo.get(self.ipv6[place as usize].into(), table);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::rib::Rib;
    use crate::testing::{apply, nested_address, property, scenario};

    proptest! {
        #![proptest_config(property(300))]

        #[test]
        fn columns_give_what_the_packets_would_one_by_one(
            steps in scenario(9),
            rows in prop::collection::vec((0..4u64, nested_address(), 1..3u32), 1..7),
            (split, end) in (0..7usize, 0..5u64),
        ) {
            let mut rib = Rib::default();
            steps.iter().for_each(|step| apply(&mut rib, step, |_, _| ()));
            let packet = |&(second, destination, weight)| Packet { weight, ..Packet::one(Timestamp::new(second, 0), destination, 1) };
            let rows: Vec<_> = rows.iter().map(packet).collect();
            let mut packets = PacketBatch::default();
            rows.chunks(split + 1).for_each(|part| packets.extend(part));
            let (end, mut routes) = (Timestamp::new(end, 0), Vec::new());
            for start in 0..rows.len() {
                let count = rows[start + 1..].iter().take_while(|packet| packet.time < end).count();
                let run = packets.run(start, end);
                prop_assert_eq!(&run, &(start..start + 1 + count));
                prop_assert_eq!(packets.destination(start), rows[start].destination);
                prop_assert_eq!(packets.weight(start), u64::from(rows[start].weight));
                packets.look_up(run.clone(), rib.table(), &mut Memo::default(), &mut routes);
                let expected = rows[run].iter().map(|packet| rib.table().lookup(packet.destination));
                prop_assert_eq!(&routes, &expected.collect::<Vec<_>>());
            }
        }
    }
}
