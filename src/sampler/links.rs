//! This machine's interfaces, and the signs that packets pass them without meeting the kernel.

use std::io;
use std::net::IpAddr;
use std::path::Path;

use netlink_packet_core::NLM_F_DUMP;
use netlink_packet_route::RouteNetlinkMessage::{GetLink, NewLink};
use netlink_packet_route::link::{LinkAttribute, LinkMessage, LinkXdp, XdpAttached};

use crate::netlink::Socket;

/// Switches whose ports tell nothing of it: SONiC, and the drivers of Broadcom's and NVIDIA's SDKs.
const OF_SWITCHES: [&str; 3] =
    ["/etc/sonic", "/sys/module/linux_bcm_knet", "/sys/module/sx_netdev"];
const MOST_NAMED: usize = 20;

#[derive(Default)]
struct Link {
    index: u32,
    name: String,
    mtu: u32,
    is_switch_port: bool,
    has_xdp: bool,
}

impl Link {
    fn of(message: LinkMessage) -> Self {
        let mut link = Self { index: message.header.index, ..Self::default() };
        let is_attached =
            |part: &LinkXdp| matches!(part, LinkXdp::Attached(it) if *it != XdpAttached::None);
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::PhysSwitchId(_) => link.is_switch_port = true,
                LinkAttribute::Xdp(parts) => link.has_xdp = parts.iter().any(is_attached),
                _ => {}
            }
        }
        link
    }
}

pub struct Links {
    all: Vec<Link>,
    /// Each name that is sampled, with its link among `all`. Its *place* is its position here.
    sampled: Vec<(String, Option<usize>)>,
    own_addresses: Vec<IpAddr>,
}

impl Links {
    pub fn read(names: &[String]) -> io::Result<Self> {
        let mut all = Vec::new();
        Socket::open(&[])?.request(GetLink(LinkMessage::default()), NLM_F_DUMP, |part| {
            if let NewLink(message) = part {
                all.push(Link::of(message));
            }
        })?;
        let own_addresses = if_addrs::get_if_addrs()?.iter().map(if_addrs::Interface::ip).collect();
        Ok(Self::of(all, names, own_addresses))
    }

    fn of(all: Vec<Link>, names: &[String], mut own_addresses: Vec<IpAddr>) -> Self {
        let find = |name: &String| (name.clone(), all.iter().position(|link| link.name == *name));
        own_addresses.sort_unstable();
        Self { sampled: names.iter().map(find).collect(), all, own_addresses }
    }

    fn link(&self, place: usize) -> Option<&Link> {
        Some(&self.all[self.sampled[place].1?])
    }

    pub fn index(&self, place: usize) -> Option<u32> {
        self.link(place).map(|link| link.index)
    }

    pub fn indices(&self) -> Vec<u32> {
        (0..self.sampled.len()).filter_map(|place| self.index(place)).collect()
    }

    pub fn place(&self, index: u32) -> Option<usize> {
        (0..self.sampled.len()).find(|&place| self.index(place) == Some(index))
    }

    pub fn mtu(&self, place: usize) -> u32 {
        self.link(place).map(|link| link.mtu).filter(|&mtu| mtu > 0).unwrap_or(u32::MAX)
    }

    pub fn is_own(&self, address: IpAddr) -> bool {
        self.own_addresses.binary_search(&address).is_ok()
    }

    pub fn problem(&self) -> Option<String> {
        let (name, _) = self.sampled.iter().find(|(_, link)| link.is_none())?;
        let names = Vec::from_iter(self.all.iter().take(MOST_NAMED).map(|link| link.name.as_str()));
        let more = if self.all.len() > MOST_NAMED { " and more" } else { "" };
        Some(format!(
            "there is no interface {name:?} to sample; this machine has {}{more}",
            names.join(", ")
        ))
    }

    /// A bridge, a bond or a VLAN may have any port under it, so the ports of the whole machine count.
    pub fn blind_spots(&self) -> Vec<String> {
        let port = self.all.iter().find(|link| link.is_switch_port);
        let port = port.map(|port| format!("{} is a port of a switch chip", port.name));
        let file = || OF_SWITCHES.iter().find(|path| Path::new(path).exists());
        let hardware = port.or_else(|| Some(format!("this machine has {}", file()?))).map(|sign| {
            format!("{sign}, so hardware may be forwarding packets that the sampler cannot see; use the switch's sFlow instead")
        });
        let xdp = self.all.iter().find(|link| link.has_xdp).map(|link| {
            format!("{} has an XDP program, which may be forwarding packets that the sampler cannot see", link.name)
        });
        hardware.into_iter().chain(xdp).collect()
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_core::Parseable;
    use netlink_packet_route::link::LinkPhysId;

    use super::*;

    #[test]
    fn a_port_of_a_switch_chip_and_an_xdp_program_are_blind_spots() {
        let blind_spots = |attribute| {
            let mut message = LinkMessage::default();
            message.attributes = vec![LinkAttribute::IfName("swp1".into()), attribute];
            Links::of(vec![Link::of(message)], &["br0".into()], Vec::new()).blind_spots().concat()
        };
        let xdp = |attached| LinkAttribute::Xdp(vec![LinkXdp::Attached(attached)]);
        assert!(
            blind_spots(LinkAttribute::PhysSwitchId(LinkPhysId::parse(&[1u8][..]).unwrap()))
                .contains("swp1 is a port")
        );
        assert!(blind_spots(xdp(XdpAttached::Driver)).contains("swp1 has an XDP program"));
        assert!(!blind_spots(xdp(XdpAttached::None)).contains("swp1"));
    }
}
