//! Ethernet frames to send through a switch, and to expect from it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{
    ArpHardwareId, ArpOperation, ArpPacket, EtherType, NetSlice, PacketBuilder, SlicedPacket,
    TransportSlice,
};

pub type Mac = [u8; 6];

const TTL: u8 = 64;
pub const SENDER: Mac = [2, 0, 0, 0, 0, 0xaa];
pub const ROUTER: Mac = [2, 0, 0, 0, 0, 0xbb];

pub fn mac_text(mac: Mac) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}

/// A UDP packet that carries a number to recognise it by.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub id: u64,
    pub destination: IpAddr,
}

impl Probe {
    pub fn arriving(self) -> Vec<u8> {
        self.frame(SENDER, ROUTER, TTL)
    }

    /// As a router sends it on.
    pub fn leaving(self, source: Mac, destination: Mac) -> Vec<u8> {
        self.frame(source, destination, TTL - 1)
    }

    pub fn id_in(frame: &[u8]) -> Option<u64> {
        match SlicedPacket::from_ethernet(frame).ok()?.transport? {
            TransportSlice::Udp(udp) => Some(u64::from_be_bytes(*udp.payload().first_chunk()?)),
            _ => None,
        }
    }

    pub fn frame(self, source: Mac, destination: Mac, ttl: u8) -> Vec<u8> {
        let ethernet = PacketBuilder::ethernet2(source, destination);
        let ip = match self.destination {
            IpAddr::V4(to) => ethernet.ipv4([203, 0, 113, 1], to.octets(), ttl),
            IpAddr::V6(to) => {
                let from = Ipv6Addr::new(0x2001, 0xdb8, 0xeeee, 0, 0, 0, 0, 1);
                ethernet.ipv6(from.octets(), to.octets(), ttl)
            }
        };
        // Long enough that nothing pads the frame.
        let payload = [self.id.to_be_bytes(); 3].concat();
        let mut frame = Vec::new();
        ip.udp(40_000, 9).write(&mut frame, &payload).unwrap();
        frame
    }
}

pub fn arp(operation: ArpOperation, sender: (Mac, Ipv4Addr), target: (Mac, Ipv4Addr)) -> Vec<u8> {
    let packet = ArpPacket::new(
        ArpHardwareId::ETHERNET,
        EtherType::IPV4,
        operation,
        &sender.0,
        &sender.1.octets(),
        &target.0,
        &target.1.octets(),
    );
    let to = if operation == ArpOperation::REQUEST { [0xff; 6] } else { target.0 };
    let mut frame = Vec::new();
    PacketBuilder::ethernet2(sender.0, to).arp(packet.unwrap()).write(&mut frame).unwrap();
    frame
}

/// The operation and the target address, if the frame is ARP.
pub fn arp_in(frame: &[u8]) -> Option<(ArpOperation, Ipv4Addr)> {
    match SlicedPacket::from_ethernet(frame).ok()?.net? {
        NetSlice::Arp(arp) => {
            Some((arp.operation(), <[u8; 4]>::try_from(arp.target_protocol_addr()).ok()?.into()))
        }
        _ => None,
    }
}
