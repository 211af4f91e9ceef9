//! The kinds of header that a frame may start with, and the numbers that name them.

pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
pub(super) const MPLS: u16 = 0x8847;
pub(super) const MPLS_MULTICAST: u16 = 0x8848;
pub(super) const BRIDGED_ETHERNET: u16 = 0x6558;

/// The first header of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    /// Ethernet II, or 802.3 with SNAP.
    Ethernet,
    /// No header: IPv4 or IPv6.
    RawIp,
    /// BSD loopback.
    Loopback,
    /// Linux cooked capture.
    Sll,
    /// Linux cooked capture, version 2.
    Sll2,
    /// PPP, with or without its address and control bytes.
    Ppp,
    /// PPPoE without the Ethernet header.
    Pppoe,
    /// Cisco HDLC.
    Hdlc,
    /// Linux netfilter log.
    Nflog,
    /// An MPLS label stack.
    Mpls,
}

impl Link {
    /// The link that a capture's `LINKTYPE_` number stands for, if it can be read.
    pub fn from_link_type(number: u16) -> Option<Self> {
        Some(match number {
            0 | 108 => Self::Loopback,
            1 => Self::Ethernet,
            9 | 50 => Self::Ppp,
            12 | 14 | 101 | 228 | 229 => Self::RawIp,
            51 => Self::Pppoe,
            104 => Self::Hdlc,
            113 => Self::Sll,
            239 => Self::Nflog,
            276 => Self::Sll2,
            _ => return None,
        })
    }

    /// What a tunnel carries that names it by `ether_type`.
    pub fn from_ether_type(ether_type: u16) -> Option<Self> {
        match ether_type {
            IPV4 | IPV6 => Some(Self::RawIp),
            BRIDGED_ETHERNET => Some(Self::Ethernet),
            MPLS | MPLS_MULTICAST => Some(Self::Mpls),
            _ => None,
        }
    }
}

/// The name and number of a link type that cannot be read.
pub fn link_name(number: u16) -> String {
    let name = match number {
        6 => "Token Ring",
        10 => "FDDI",
        100 | 106 | 123 => "ATM",
        105 | 119 | 127 | 163 => "IEEE 802.11",
        107 => "Frame Relay",
        187 | 201 | 251 => "Bluetooth",
        189 | 220 | 249 => "USB",
        192 => "PPI",
        197 => "ERF",
        227 => "CAN",
        253 => "Netlink",
        258 => "PKTAP",
        _ => return number.to_string(),
    };
    format!("{number} ({name})")
}
